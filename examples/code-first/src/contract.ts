import { defineService, field, message, rpc } from "wirebeat";

const GreetRequest = message("GreetRequest", { name: field.string(1, { comment: "Whom to greet." }) });
const GreetResponse = message("GreetResponse", { text: field.string(1) });

export const HelloWorldService = defineService("hello_world.v1.HelloWorldService", {
  greet: rpc.unary(GreetRequest, GreetResponse, { readOnly: true, http: { get: "/v1/greetings/{name}" } }),
});
