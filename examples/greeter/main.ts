// Two versions of a service on one port. Run it with `npx jiti examples/greeter/main.ts`.
import { connect, createClient, createServer, defineService, enumeration, field, message, rpc } from "wirebeat";

// A message without a package joins each package that uses it.
const GreetResponse = message("GreetResponse", { greeting: field.string(1) });

const GreeterV1 = defineService(
  "greeter.v1.GreeterService",
  { greet: rpc.unary(message("GreetRequest", { name: field.string(1) }), GreetResponse) },
  { deprecated: true },
);

const Language = enumeration("Language", { ENGLISH: 1, FRENCH: 2 });
const GreeterV2 = defineService("greeter.v2.GreeterService", {
  greet: rpc.unary(
    message("GreetRequest", { names: field.string(1).repeated(), language: field.enum(2, Language) }),
    GreetResponse,
  ),
});

const server = createServer()
  .add(GreeterV1, { greet: ({ name }) => ({ greeting: `Hello, ${name}` }) })
  .add(GreeterV2, {
    greet: ({ names, language }) => ({
      greeting: `${language === "FRENCH" ? "Bonjour" : "Hello"}, ${names.join(" & ")}`,
    }),
  });

const channel = connect(await server.listen("127.0.0.1:0"));
console.log((await createClient(GreeterV1, channel).greet({ name: "Ada" })).greeting);
console.log((await createClient(GreeterV2, channel).greet({ names: ["Ada", "Grace"], language: "FRENCH" })).greeting);
await channel.close();
await server.close();
