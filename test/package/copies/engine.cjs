// Prints the user agent of a call with Wirebeat's grpc-js engine at both ends.
const { connect, createClient, createServer, defineService, field, message, rpc } = require("wirebeat");

async function main() {
  const Text = message("Text", { text: field.string(1) });
  const Echo = defineService("t.Echo", { say: rpc.unary(Text, Text) });
  const server = createServer({ engine: "grpc-js" });
  server.add(Echo, { say: (_, call) => ({ text: call.metadata.get("user-agent") }) });
  const channel = connect(await server.listen("127.0.0.1:0"), { engine: "grpc-js" });
  console.log((await createClient(Echo, channel).say({})).text);
  await Promise.all([channel.close(), server.close()]);
}

main();
