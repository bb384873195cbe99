import { expect, test } from "vitest";
import { typeErrors, userProject } from "../support/typescript.js";

// An unused @ts-expect-error is itself an error, so each one shows that the line after it fails to compile.
const PROGRAM = `
import { type ContextKey, connect, contextKey, type Interceptor, type ServerCall, createClient, createServer, defineService, Empty, enumeration, field, message, type MessageOf, rpc } from "wirebeat";
import { mock } from "wirebeat/testing";

const Color = enumeration("Color", { RED: 1 });
const Tree = message("Tree", { name: field.string(1), children: field.message(2, () => Tree).repeated() });
const Gone = message("Gone", { since: field.date(1) });
const Item = message("Item", {
  id: field.int64(1), nick: field.string(2).optional(), color: field.enum(3, Color), tree: field.message(4, Tree),
  sizes: field.int32(5).mapBy("string"), flags: field.bool(6).mapBy("int64"), price: field.decimal(7), extra: field.struct(10),
  contact: field.oneof({ email: field.string(8), planted: field.message(9, Tree) }),
});
const Shop = defineService("shop.v1.ShopService", {
  get: rpc.unary(Empty, Item, { errors: [Gone] }),
  all: rpc.serverStream(Empty, Item),
  put: rpc.clientStream(Item, Empty, { callbacks: { progress: rpc.notify(2, Tree), confirm: rpc.ask(3, Tree, Gone) } }),
});
const shop = createClient(Shop, connect("localhost:1"));

const item: MessageOf<typeof Item> = await shop.get({});
const read: [bigint, string | undefined, string | undefined, number | undefined, boolean | undefined, string | undefined] =
  [item.id, item.nick, item.tree?.children[0]?.children[0]?.name, item.sizes.a, item.flags.get(1n), item.price];
if (item.contact?.$case === "planted") item.contact.value.children.length;
if (item.color === "UNSPECIFIED") read.length;
const detail = Shop.methods.get.detailOf(new Error());
if (detail?.$case === "Gone") detail.value.since?.getTime();
await shop.put([{ color: "RED", extra: { a: [1, null] } }, item], { callbacks: { confirm: ({ name }) => ({ since: new Date(name) }) } });
createServer().add(Shop, {
  get: () => ({ id: 1n, contact: { $case: "email", value: "a" } }),
  async *all() { yield item; },
  async put(items, call, { progress, confirm }) {
    for await (const each of items) await progress({ name: each.nick });
    (await confirm({ name: call.peer })).since?.getTime();
    return {};
  },
});
createServer().add(Shop, (call) => ({ get: () => ({ nick: call.peer }), [Symbol.dispose]() {} }));
mock(Shop, { get: { nick: "a" }, all: [item] }).callsTo("put")[0]?.requests[0]?.id;

// @ts-expect-error
item.tree?.children[0]?.children[0]?.nmae;
// @ts-expect-error
item.nick.length;
// @ts-expect-error
item.color === "BLUE";
// @ts-expect-error
detail?.value.until;
// @ts-expect-error
shop.gett({});
// @ts-expect-error
shop.get({ id: 1n });
// @ts-expect-error
shop.put([{ id: 1 }], { callbacks: { confirm: () => ({}) } });
// @ts-expect-error
shop.put([{ price: 1.5 }], { callbacks: { confirm: () => ({}) } });
// @ts-expect-error
shop.put([{ contact: { $case: "email", value: 5 } }], { callbacks: { confirm: () => ({}) } });
// @ts-expect-error
shop.put([]);
// @ts-expect-error
shop.put([], { callbacks: { confirm: () => ({ since: "today" }) } });
// @ts-expect-error
createServer().add(Shop, { get: () => ({ id: "1" }) });
// @ts-expect-error
createServer().add(Shop, { all: () => item });
// @ts-expect-error
createServer().add(Shop, { nothing: () => ({}) });
// @ts-expect-error
createServer().add(Shop, { async put(_items, _call, { progress }) { await progress({ name: 1 }); return {}; } });
// @ts-expect-error
field.string(1).repeated().optional();
// @ts-expect-error
mock(Shop, { get: { id: "1" } });

const User = contextKey<{ name: string; role: "admin" | "guest" }>("user");
const either: Interceptor = (call, next) => (call.set(User, { name: "a", role: "guest" }), next());
function context(call: ServerCall) {
  const roles: ("admin" | "guest")[] = [call.get(User).role, call.get(User, { name: "", role: "guest" }).role];
  const maybe: string | undefined = call.get(User, undefined)?.name;
  const copies: ServerCall[] = [{ ...call, identity: undefined }, { id: "1" } as ServerCall];
  // @ts-expect-error
  call.get(User, undefined).name;
  // @ts-expect-error
  call.set(User, { name: "a" });
  // @ts-expect-error
  call.set(User, undefined);
  // @ts-expect-error
  call.get("user");
  // @ts-expect-error
  call.get(User, "nobody");
  // @ts-expect-error
  const wider: ContextKey<{ name: string }> = User;
}
mock(Shop, { get: (_, call) => ({ nick: call.get(User).name }) });
`;

test("errors, and so hovers, show a message as its plain object", async () => {
  const main = `
    import { field, message, type MessageOf } from "wirebeat";
    const Line = message("Line", { sku: field.string(1) });
    const Order = message("Order", { lines: field.message(1, Line).repeated(), by: field.oneof({ id: field.int64(2) }) });
    export const wrong = (order: MessageOf<typeof Order>): number => order;
  `;
  expect(await typeErrors(userProject({ "main.ts": main }))).toContain(
    `Type '{ lines: { sku: string; }[]; by: { $case: "id"; value: bigint; } | undefined; }' is not assignable`,
  );
});

test("types are inferred, and a wrong handler or call does not compile", async () => {
  expect(await typeErrors(userProject({ "main.ts": PROGRAM }))).toBe("");
});
