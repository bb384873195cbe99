// The orders that every caller sends, in ts-proto's form.

const ITEMS = [
  "Oolong tea, loose leaf",
  "Stoneware mug, dark blue",
  "Cast iron teapot, 1 litre",
  "Bamboo strainer, fine",
];

const small = {
  id: 9_007_199_254_740_993n,
  state: 1,
  address: { street: "1 Schaffhauserstrasse", city: "Zürich", postcode: "8001", country: "CH" },
  labels: { channel: "mobile-app", campaign: "autumn-sale", delivery: "next-day" },
  lines: [],
  total: 0,
};

const lines = Array.from({ length: 16 }, (_, index) => ({
  sku: `SKU-${48_210 + index * 137}-EU`,
  title: ITEMS[index % ITEMS.length],
  count: 1 + (index % 5),
  price: 499 + index * 350,
  categories: [3, 17 + index, 240 + index, 1800 + index, 52_000 + index],
}));

const shortLines = lines.map((line) => ({ ...line, title: line.title.split(",")[0] }));

export const ORDERS = { order: { ...small, lines }, shorter: { ...small, lines: shortLines }, small };

export function totalOf(order) {
  let total = 0;
  for (const { price } of order.lines) total += price;
  return total;
}
