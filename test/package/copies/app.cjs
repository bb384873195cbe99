// An app whose server and stubs come from one module, and whose credentials and Metadata come from another.
// Prints what its calls saw. Arguments: those two modules, then the certificates' files as JSON.
const { once } = require("node:events");
const { readFileSync } = require("node:fs");
const { promisify } = require("node:util");
const { definition, sawOf } = require("./service.cjs");

const [grpc, other] = [require(process.argv[2]), require(process.argv[3])];
const [ca, cert, key] = JSON.parse(process.argv[4]).map((path) => readFileSync(path));

function metadataOf(name, value) {
  const metadata = new other.Metadata();
  metadata.set(name, value);
  return metadata;
}

async function main() {
  const server = new grpc.Server();
  server.addService(definition, {
    say: (call, done) => done(null, sawOf(call), metadataOf("trailer", String(call.metadata instanceof grpc.Metadata))),
    chat: (call) => call.on("data", () => call.write(sawOf(call))).on("end", () => call.end()),
  });
  const bind = promisify(server.bindAsync).bind(server);
  const plain = await bind("127.0.0.1:0", other.ServerCredentials.createInsecure());
  const mutual = await bind(
    "localhost:0",
    other.ServerCredentials.createSsl(ca, [{ cert_chain: cert, private_key: key }], true),
  );

  const Stub = grpc.loadPackageDefinition({ "t.Echo": definition }).t.Echo;
  async function say(address, credentials, options) {
    const client = new Stub(address, credentials, options);
    let call;
    const reply = await new Promise((resolve) => {
      call = client.say("hi", metadataOf("authorization", "token"), (error, text) => resolve(error?.code ?? text));
      call.on("status", ({ metadata }) => {
        call.trailer = metadata instanceof grpc.Metadata && metadata.get("trailer")[0];
      });
    });
    client.close();
    return [reply, call.trailer ?? null];
  }
  const { createInsecure, createSsl, createFromMetadataGenerator, combineChannelCredentials } = other.credentials;
  const signer = createFromMetadataGenerator((_, done) => done(null, metadataOf("signature", "signed")));
  const secure = `localhost:${mutual}`;

  const [early] = await say(`127.0.0.1:${plain}`, createInsecure(), { "grpc.use_local_subchannel_pool": 1 });
  server.start();

  const client = new Stub(`127.0.0.1:${plain}`, createInsecure());
  const chat = client.chat(metadataOf("authorization", "token"));
  chat.end("hi");
  const [[streamed]] = await Promise.all([once(chat, "data"), once(chat, "end")]);
  client.close();

  const saw = {
    // grpc-js's server sends a date.
    server: await servedBy(plain),
    early,
    streamed,
    plain: await say(`127.0.0.1:${plain}`, createInsecure()),
    signed: await say(secure, combineChannelCredentials(createSsl(ca, key, cert), signer)),
    refused: [
      (await say(secure, createSsl(ca)))[0],
      (await say(secure, createSsl(null, key, cert)))[0],
      (await say(secure, createSsl(ca, key, cert), { "grpc.ssl_target_name_override": "another" }))[0],
    ].map(Number.isInteger),
  };
  await promisify(server.tryShutdown).call(server);
  console.log(JSON.stringify(saw));
}

async function servedBy(port) {
  const session = require("node:http2").connect(`http://127.0.0.1:${port}`);
  const request = session.request({ ":method": "POST", ":path": "/no/method", "content-type": "application/grpc" });
  const [headers] = await once(request.end().resume(), "response");
  session.close();
  return headers.date ? "grpc-js" : "wirebeat";
}

main();
