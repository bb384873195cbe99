// The server that each example here puts under /api. It never listens. Try `curl localhost:3000/api/v1/greetings/Ada`.
import { createServer, defineService, field, message, rpc } from "wirebeat";

const Person = message("Person", { name: field.string(1) });
const Greeting = message("Greeting", { text: field.string(1) });

const Greeter = defineService("greeter.v1.GreeterService", {
  greet: rpc.unary(Person, Greeting, { readOnly: true, http: { get: "/v1/greetings/{name}" } }),
  greetEach: rpc.bidiStream(Person, Greeting),
  greetForever: rpc.serverStream(Person, Greeting),
});

export const server = createServer().add(Greeter, {
  greet: ({ name }, { peer, header }) => {
    header.set("x-caller", peer);
    return { text: `Hello, ${name}` };
  },
  async *greetEach(people) {
    for await (const { name } of people) yield { text: `Hello, ${name}` };
  },
  *greetForever({ name }) {
    let count = 0;
    try {
      for (; ; count++) yield { text: `Hello, ${name}` };
    } finally {
      console.log(`the caller left after ${count} greetings`);
    }
  },
});
