// The Place method of protos/bench/v1/orders.proto, written with the builder.
import { defineService, enumeration, field, message, rpc } from "wirebeat";

const Address = message("Address", {
  street: field.string(1),
  city: field.string(2),
  postcode: field.string(3),
  country: field.string(4),
});

const Line = message("Line", {
  sku: field.string(1),
  title: field.string(2),
  count: field.uint32(3),
  price: field.uint32(4),
  categories: field.uint32(5).repeated(),
});

const Order = message("Order", {
  id: field.int64(1),
  state: field.enum(2, enumeration("State", { OPEN: 1, PAID: 2 })),
  address: field.message(3, Address),
  labels: field.string(4).mapBy("string"),
  lines: field.message(5, Line).repeated(),
  total: field.uint32(6),
});

export const OrderService = defineService("bench.v1.OrderService", {
  place: rpc.unary(Order, Order, { http: { post: "/v1/orders", body: "*" } }),
});
