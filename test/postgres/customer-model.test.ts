// The model must accept every history that one server could give, and no other.
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { CREATED, DELETED, faultsOf, UPDATED, type Write } from "./customer-model.js";

function write(kind, name: string, began: number, ended: number, code = Status.OK): Write {
  return { kind, name, id: 1, email: `${name}@x.org`, etag: "", began, ended, code };
}

const change = (kind, lastName: string) => ({ kind, customer: { id: 1, lastName, email: `${lastName}@x.org` } });
const TWO_LIVES = [change(CREATED, "a"), change(DELETED, "a"), change(CREATED, "b"), change(DELETED, "b")];

/** Customer 1 is made and deleted twice, and an update between its lives finds nothing. */
const history = (slowDeleteBegan: number, secondCreateEnded: number) => [
  write(CREATED, "a", 1, 2),
  write(DELETED, "slow", slowDeleteBegan, 30),
  write(UPDATED, "between", 4, 5, Status.NOT_FOUND),
  write(CREATED, "b", 6, secondCreateEnded),
  write(DELETED, "quick", 10, 11),
];

test.each([7, 20])("a delete's reply may come after that of a later delete (the create between ends at %i)", (end) => {
  expect(faultsOf(history(3, end), TWO_LIVES)).toEqual([]);
});

test("a change that comes before any call asked for it is a fault", () => {
  expect(faultsOf(history(8, 7), TWO_LIVES)).toEqual([{ fault: "no call explains a change", ...TWO_LIVES[1] }]);
});

test("a refusal that was never true during its call is a fault", () => {
  expect(faultsOf(history(8, 20), TWO_LIVES)).toMatchObject([{ fault: "untrue", name: "between" }]);
});

test("a success without a change is a fault, and so is one with two", () => {
  expect(faultsOf(history(3, 7), TWO_LIVES.slice(0, 3))).toMatchObject([{ fault: "untrue", name: "quick" }]);
  expect(faultsOf(history(3, 7).slice(0, 4), TWO_LIVES)).toEqual([{ fault: "one delete made two changes" }]);
});
