import type { DescMessage } from "@bufbuild/protobuf";

/** Makes a test of whether a message, or any that it can hold, has some property. */
export function reaching(test: (desc: DescMessage) => boolean): (desc: DescMessage) => boolean {
  const known = new WeakMap<DescMessage, boolean>();
  function search(root: DescMessage): boolean {
    const seen = new Set([root]);
    // The loop also visits what it adds.
    for (const desc of seen) {
      if (known.get(desc) === false) continue;
      if (test(desc)) return true;
      for (const { message } of desc.fields) if (message) seen.add(message);
    }
    for (const desc of seen) known.set(desc, false);
    return false;
  }
  return (desc) => {
    const found = known.get(desc) ?? search(desc);
    known.set(desc, found);
    return found;
  };
}
