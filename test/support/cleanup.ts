const steps = [];

/** Runs a step after the test, the latest first. */
export function later(step: () => unknown) {
  steps.push(step);
}

export function closedLater<Thing extends { close(): unknown }>(thing: Thing) {
  later(() => thing.close());
  return thing;
}

export async function cleanUp() {
  const errors = [];
  while (steps.length > 0)
    await Promise.resolve()
      .then(steps.pop())
      .catch((error) => errors.push(error));
  if (errors.length > 0) throw errors[0];
}
