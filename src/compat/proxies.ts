// A method that is called through a Proxy has that for `this`, and so cannot reach its object's #private members.
// Programs do wrap grpc-js's objects, whose members are plain.

const SELF = Symbol("wirebeat.self");

type Member = (this: { [SELF]?: () => unknown }, ...args: unknown[]) => unknown;

/** For the constructor. It keeps a function, since some proxies also wrap each object that is read through them. */
export function rememberSelf(self: object): void {
  Object.defineProperty(self, SELF, { value: () => self, configurable: true });
}

/** Has the methods and getters of a class run on the object itself, however it is wrapped. */
export function seeThroughProxies({ prototype }: { prototype: object }): void {
  for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (name === "constructor") continue;
    const kind = descriptor.get ? "get" : "value";
    const member: Member = descriptor[kind];
    const unwrapping: Member = function (...args) {
      return Reflect.apply(member, this[SELF]?.() ?? this, args);
    };
    Object.defineProperties(unwrapping, { name: { value: member.name }, length: { value: member.length } });
    Object.defineProperty(prototype, name, { ...descriptor, [kind]: unwrapping });
  }
}
