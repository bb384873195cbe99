// Reads of random customers: beside a bare echo, and as the table grows. DATABASES names two empty PostgreSQL ones.
import { connect, createClient } from "wirebeat";
import {
  CreateCustomerRequest,
  CustomerServiceDefinition,
  GetCustomerByIdRequest,
  ListCustomersRequest,
} from "wirebeat/contracts";
import { framed, variedCalls } from "../calls.mjs";
import { scratchFile, serve } from "../processes.mjs";
import { chosen, interleave, median, rateTable, ratio, table, whole } from "../report.mjs";
import { echoWork, peer } from "./servers.mjs";

const SYLLABLES = "ba ce di fo gu ha je ki lo mu na pe ri so tu va we xi yo zu".split(" ");
const pick = (limit) => Math.floor(Math.random() * limit);
const word = (length) => Array.from({ length }, () => SYLLABLES[pick(20)]).join("");
const PATH = "/customer.v1.CustomerService/";

export const madeUpCustomer = (index) => ({
  firstName: word(3),
  lastName: word(4),
  email: `${word(3)}.${index}@example.com`,
  address: { number: String(pick(200)), streetName: `${word(3)} Street`, city: word(3), country: "NZ" },
});

async function filled(count, database = scratchFile()) {
  const server = await serve(["--database", database]);
  const channel = connect(server.address);
  const customers = createClient(CustomerServiceDefinition, channel);
  for (let done = 0; done < count; done += 20_000) {
    await customers.importCustomers(
      Array.from({ length: 20_000 }, (_, index) => ({ customer: madeUpCustomer(done + index) })),
    );
  }
  const tokens = [""];
  while (tokens.length < count / 1000)
    tokens.push((await customers.listCustomers({ pageSize: 1000, pageToken: tokens.at(-1) })).nextPageToken);
  const queried = async (query) => framed(ListCustomersRequest, { query });
  const many = (make, length = 2000) => Promise.all(Array.from({ length }, make));
  const known = await many(async () => (await customers.getCustomerById({ customerId: 1 + pick(count) })).customer);
  await channel.close();
  const work = {
    GetCustomerById: [
      "GetCustomerById",
      await many(() => framed(GetCustomerByIdRequest, { customerId: 1 + pick(count) }), 100_000),
    ],
    "a page of 50": ["ListCustomers", tokens.map((pageToken) => framed(ListCustomersRequest, { pageToken }))],
    "a page for a common prefix": ["ListCustomers", await many(() => queried(word(1)))],
    "a page for a rarer prefix": ["ListCustomers", await many(() => queried(word(2)))],
    "a search for one e-mail address": ["ListCustomers", await many((_, index) => queried(known[index].email))],
  };
  return {
    ...server,
    rate: (title) =>
      variedCalls(server.address, PATH + work[title][0], work[title][1], {
        streams: title === "GetCustomerById" ? 16 : 2,
      }),
    titles: Object.keys(work),
  };
}

async function growth(smaller, database) {
  const servers = { small: smaller, large: await filled(1_000_000, database) };
  const rows = [];
  for (const title of servers.small.titles) {
    await interleave(servers, (server) => server.rate(title), 1);
    const { small, large } = await interleave(servers, (server) => server.rate(title), 3);
    rows.push([title, whole(median(small)), whole(median(large)), ratio(large, small)]);
  }
  table(`Customers on ${database ? "PostgreSQL" : "SQLite"}, calls/s`, ["", "100,000", "1,000,000", "ratio"], rows);
  await servers.large.stop();
}

async function besideEcho(server) {
  const [bare, { path, body }] = [await peer("grpc-js"), echoWork(8, 16)];
  let created = 0;
  const fresh = new Proxy(
    { length: 1 },
    {
      get: (_, key) =>
        key === "length" ? 1 : framed(CreateCustomerRequest, { customer: madeUpCustomer(`new${created++}`) }),
    },
  );
  const measures = {
    "grpc-js echo": () => variedCalls(bare.address, path, [body]),
    GetCustomerById: () => server.rate("GetCustomerById"),
    CreateCustomer: () => variedCalls(server.address, `${PATH}CreateCustomer`, fresh),
  };
  await interleave(measures, (measure) => measure(), 1);
  rateTable(
    "100,000 customers beside a bare echo, 8 connections × 16 calls",
    "calls/s",
    await interleave(measures, (measure) => measure()),
  );
  await bare.stop();
}

export default async function run() {
  const [first, second] = process.env.DATABASES?.split(",") ?? [];
  const server = await filled(100_000, first);
  for (const [, part] of chosen({ "As the table grows": growth, "Beside a bare echo": besideEcho }))
    await part(server, second);
  await server.stop();
}
