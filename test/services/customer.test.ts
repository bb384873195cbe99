import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { ChangeKind, CustomerServiceDefinition } from "wirebeat/contracts";
import { addCustomerService } from "../../src/service/customer/service.js";
import { closedLater } from "../support/cleanup.js";
import { badFields, serviceContext, startTestNode, watching } from "../support/node.js";
import { channelTo, collect, failure, newServer, range, tally } from "../support/toolkit.js";

const person = (number: number, more = {}) => ({
  firstName: `First${number}`,
  lastName: "Doe",
  email: `p${number}@example.com`,
  ...more,
});
const setUp = async () => (await startTestNode()).customers;
const codeOf = (call) =>
  call.then(
    () => "OK",
    (error) => Status[error.code],
  );
const exported = async (customers) =>
  (await collect<any>(customers.exportCustomers({}))).map(({ customer }) => customer);

describe("creating", () => {
  test("returns the stored customer, which reads back the same", async () => {
    const customers = await setUp();
    const given = person(1, {
      id: 998,
      lastName: "O'Brien; DROP TABLE customers 😀",
      address: { city: "Köln" },
      etag: "mine",
    });
    const { customer, success, message } = await customers.createCustomer({ customer: given });
    expect([success, message]).toEqual([true, "Customer 998 created"]);
    expect(customer).toMatchObject({
      ...given,
      etag: expect.stringMatching(/^\w{12}$/),
      updateTime: customer.createTime,
    });
    expect((await customers.getCustomerById({ customerId: 998 })).customer).toEqual(customer);
    expect(await codeOf(customers.getCustomerById({ customerId: 999 }))).toBe("NOT_FOUND");
  });

  test("the server's ids avoid chosen and deleted ones, even after the largest id", async () => {
    const customers = await setUp();
    const create = async (number, id) =>
      (await customers.createCustomer({ customer: person(number, { id }) })).customer.id;
    expect([await create(1, 0), await create(2, 7), await create(3, 2 ** 31 - 1), await create(4, 0)]).toEqual([
      1,
      7,
      2 ** 31 - 1,
      8,
    ]);
    await customers.deleteCustomer({ customerId: 8 });
    expect(await create(5, 0)).toBe(9);
  });

  test("of racing creates with one id or one e-mail address in any case, one wins", async () => {
    const customers = await setUp();
    const race = async (make) =>
      tally(await Promise.all(range(20).map((index) => codeOf(customers.createCustomer({ customer: make(index) })))));
    expect(await race((index) => person(index, { id: 5 }))).toEqual({ OK: 1, ALREADY_EXISTS: 19 });
    expect(await race((index) => person(0, { email: index % 2 ? "ÉVA@x.org" : "éva@X.org" }))).toEqual({
      OK: 1,
      ALREADY_EXISTS: 19,
    });
  });

  test("every bad field is named", async () => {
    const customers = await setUp();
    const customer = { id: -1, firstName: " ", lastName: "a\0", email: "nope", address: { city: "x".repeat(257) } };
    expect(await badFields(customers.createCustomer({ customer, requestId: "r".repeat(129) }))).toEqual([
      ...["id", "first_name", "last_name", "email", "address.city"].map((field) => `customer.${field}`),
      "request_id",
    ]);
    // Normalised, it would not fit PostgreSQL's index, and would fail the other writes of its batch.
    const swelling = person(1, { lastName: "\u{1d160}".repeat(200) });
    expect(await badFields(customers.createCustomer({ customer: swelling }))).toEqual(["customer.last_name"]);
    expect(await badFields(customers.createCustomer({}))).toEqual(["customer"]);
    expect(await badFields(customers.getCustomerById({}))).toEqual(["customer_id"]);
  });
});

describe("changing", () => {
  test("an update sets what its mask names, or without one what is not empty", async () => {
    const customers = await setUp();
    await customers.createCustomer({ customer: person(1, { id: 1, address: { city: "A", country: "B" } }) });
    const update = async (fields, updateMask?) =>
      (await customers.updateCustomer({ customer: { id: 1, ...fields }, updateMask })).customer;
    expect(await update({ firstName: "no", address: { city: "C" } }, ["address.city", "last_name"])).toMatchObject({
      firstName: "First1",
      lastName: "",
      address: { city: "C", country: "B" },
    });
    expect(await update({ email: "P1@example.com" })).toMatchObject({
      firstName: "First1",
      email: "P1@example.com",
      address: { city: "C" },
    });
    const replaced = await update(person(2), ["*"]);
    expect(replaced).toMatchObject({ ...person(2), address: undefined });
    expect((await customers.getCustomerById({ customerId: 1 })).customer).toEqual(replaced);
    expect(await badFields(update({}, ["id"]))).toEqual(["update_mask"]);
    expect(await badFields(update({}, ["email"]))).toEqual(["customer.email"]);
  });

  test("a stale etag, a taken address or a missing customer changes nothing", async () => {
    const customers = await setUp();
    const { customer } = await customers.createCustomer({ customer: person(1) });
    await customers.createCustomer({ customer: person(2) });
    const racing = range(10).map((index) =>
      codeOf(customers.updateCustomer({ customer: { ...customer, lastName: `L${index}` } })),
    );
    expect(tally(await Promise.all(racing))).toEqual({ OK: 1, ABORTED: 9 });
    const before = await exported(customers);
    expect(await codeOf(customers.deleteCustomer({ customerId: 1, etag: customer.etag }))).toBe("ABORTED");
    expect(await codeOf(customers.updateCustomer({ customer: { id: 1, email: "P2@EXAMPLE.COM" } }))).toBe(
      "ALREADY_EXISTS",
    );
    expect(await codeOf(customers.deleteCustomer({ customerId: 3 }))).toBe("NOT_FOUND");
    expect(await exported(customers)).toEqual(before);
  });

  test("a repeated request id returns the first result, even a refusal, and changes nothing", async () => {
    const customers = await setUp();
    const create = { customer: person(1), requestId: "create" };
    const [first, twin] = await Promise.all([customers.createCustomer(create), customers.createCustomer(create)]);
    expect(twin).toEqual(first);
    const clash = { ...create, requestId: "clash" };
    expect(await codeOf(customers.createCustomer(clash))).toBe("ALREADY_EXISTS");
    for (const _ of range(2)) await customers.deleteCustomer({ customerId: 1, requestId: "delete" });
    expect(await customers.createCustomer(create)).toEqual(first);
    expect(await codeOf(customers.createCustomer(clash))).toBe("ALREADY_EXISTS");
    expect(await badFields(customers.createCustomer({ ...create, customer: person(2) }))).toEqual(["request_id"]);
    expect(await exported(customers)).toEqual([]);
  });

  test("a request id is free again after 24 hours", async () => {
    const { customers, database } = await startTestNode();
    await customers.createCustomer({ customer: person(1), requestId: "r" });
    const other = (await serviceContext(database)).database;
    await other.write((transaction) => transaction.run("UPDATE customer_requests SET time = time - 86400001"));
    expect((await customers.createCustomer({ customer: person(2), requestId: "r" })).customer.id).toBe(2);
  });
});

describe("listing", () => {
  test("pages hold 50 by default and 1,000 at most, and stay right while rows change", async () => {
    const customers = await setUp();
    await customers.importCustomers(range(1100).map((index) => ({ customer: person(index) })));
    expect((await customers.listCustomers({})).customers).toHaveLength(50);
    const first = await customers.listCustomers({ pageSize: 5000 });
    for (const customerId of [1, 1000, 1001]) await customers.deleteCustomer({ customerId });
    const second = await customers.listCustomers({ pageSize: 99, pageToken: first.nextPageToken });
    expect(first.customers).toHaveLength(1000);
    expect([second.customers.map(({ id }) => id), second.nextPageToken]).toEqual([
      range(99).map((index) => 1002 + index),
      "",
    ]);
  });

  test("a forged, altered or misplaced page token is refused", async () => {
    const customers = await setUp();
    await customers.importCustomers(range(3).map((index) => ({ customer: person(index) })));
    const { nextPageToken } = await customers.listCustomers({ pageSize: 1 });
    const altered = Buffer.concat([Buffer.from(nextPageToken, "base64url").subarray(0, -1), Buffer.from("2")]).toString(
      "base64url",
    );
    for (const request of [{ pageToken: "MQ" }, { pageToken: altered }, { pageToken: nextPageToken, query: "f" }]) {
      expect(await badFields(customers.listCustomers(request))).toEqual(["page_token"]);
    }
    expect(await badFields((await setUp()).listCustomers({ pageToken: nextPageToken, pageSize: -1 }))).toEqual([
      "page_size",
      "page_token",
    ]);
  });

  test("a query finds exactly the customers with that prefix, however they are spread", async () => {
    const customers = await setUp();
    const word = (minLength) => fc.string({ unit: fc.constantFrom(..."aAbéÉ%_😀"), minLength, maxLength: 3 });
    const people = fc
      .sample(fc.record({ firstName: word(1), lastName: word(0), local: word(1) }), { seed: 1, numRuns: 300 })
      .map(({ local, ...names }, index) => ({ id: 1 + index * index, ...names, email: `${local}${index}@x.org` }));
    await customers.importCustomers(people.map((customer) => ({ customer })));
    const property = fc.asyncProperty(word(1), fc.integer({ min: 3, max: 40 }), async (query, pageSize) => {
      const found = [];
      let pageToken = "";
      do {
        const page = await customers.listCustomers({ query, pageSize, pageToken });
        found.push(...page.customers.map(({ id }) => id));
        pageToken = page.nextPageToken;
      } while (pageToken);
      const starts = (text) => text.toLowerCase().startsWith(query.toLowerCase());
      expect(found).toEqual(
        people.filter((each) => [each.firstName, each.lastName, each.email].some(starts)).map(({ id }) => id),
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 40 });
  });
});

describe("importing", () => {
  test("stores the good rows and reports the others by position", async () => {
    const customers = await setUp();
    await customers.createCustomer({ customer: person(5) });
    const rows = range(3000).map((index): any => ({ customer: person(index) }));
    rows[1] = {};
    rows[2000].customer.email = "P3@example.com";
    rows[2999].customer.id = 2;
    expect(await customers.importCustomers(rows)).toEqual({
      created: 2997,
      failed: 3,
      failures: [
        { index: 1, identical: false, reason: "customer is required" },
        { index: 5, identical: true, reason: expect.stringContaining("p5@example.com already exists") },
        { index: 2000, identical: false, reason: expect.stringContaining("already exists") },
      ],
    });
    expect(await exported(customers)).toHaveLength(2998);
  });

  test("lists 10,000 failures and counts them all", async () => {
    const { failures, failed } = await (await setUp()).importCustomers(range(10_500).map(() => ({})));
    expect([failures.length, failed]).toEqual([10_000, 10_500]);
  });

  test("an open import holds up no other write, and a broken one stores nothing", async () => {
    const customers = await setUp();
    async function* rows() {
      yield* range(2500).map((index) => ({ customer: person(index) }));
      await customers.createCustomer({ customer: person(-1) });
      throw new Error("the file is damaged");
    }
    await expect(customers.importCustomers(rows())).rejects.toThrow("damaged");
    await customers.importCustomers([]);
    expect((await exported(customers)).map(({ email }) => email)).toEqual(["p-1@example.com"]);
  });
});

describe("watching", () => {
  test("sees each change in order, and resumes from any token, after a restart too", async () => {
    const { customers, node, database } = await startTestNode();
    await customers.createCustomer({ customer: person(1) });
    const watch = await watching((options) => customers.watchCustomers({}, options));
    await customers.importCustomers([{ customer: person(2) }]);
    await customers.updateCustomer({ customer: { id: 2, lastName: "New" } });
    await customers.deleteCustomer({ customerId: 2 });
    await expect
      .poll(() => watch.items.map(({ kind, customer }) => `${ChangeKind[kind]} ${customer.lastName}`))
      .toEqual(["CHANGE_KIND_CREATED Doe", "CHANGE_KIND_UPDATED New", "CHANGE_KIND_DELETED New"]);
    await node.close();
    await expect.poll(() => watch.error?.code).toBe(Status.UNAVAILABLE);

    const after = (await startTestNode({ database })).customers;
    expect(await collect(after.watchCustomers({ resumeToken: watch.header.get("resume-token") }), 3)).toEqual(
      watch.items,
    );
    expect(await collect(after.watchCustomers({ resumeToken: watch.items[0].resumeToken }), 2)).toEqual(
      watch.items.slice(1),
    );
    expect(await badFields(after.watchCustomers({ resumeToken: "1" }))).toEqual(["resume_token"]);
  });

  test("a token whose changes are gone is RESOURCE_EXHAUSTED, not a gap", async () => {
    const server = newServer();
    const context = await serviceContext();
    closedLater(addCustomerService(server, context, { maxChanges: 2, maxAgeMs: 1e9 }));
    const customers = createClient(CustomerServiceDefinition, channelTo(await server.listen("127.0.0.1:0")));
    const watch = await watching((options) => customers.watchCustomers({}, options));
    await customers.createCustomer({ customer: person(0) });
    await expect.poll(() => watch.items.length).toBe(1);
    await customers.importCustomers([1, 2, 3].map((number) => ({ customer: person(number) })));
    await expect.poll(async () => (await context.database.all("SELECT seq FROM customer_changes")).length).toBe(2);
    expect((await failure(customers.watchCustomers({ resumeToken: watch.items[0].resumeToken }))).code).toBe(
      Status.RESOURCE_EXHAUSTED,
    );
  });
});
