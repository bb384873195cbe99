// A Nest microservice that calls itself through ClientGrpc, and prints what it saw.
require("reflect-metadata");
const { Controller, Module, UseGuards } = require("@nestjs/common");
const { NestFactory } = require("@nestjs/core");
const { ClientProxyFactory, GrpcMethod, GrpcStreamMethod, RpcException, Transport } = require("@nestjs/microservices");
const { Metadata } = require("@grpc/grpc-js");
const { catchError, from, lastValueFrom, map, of, reduce, toArray } = require("rxjs");

const seen = {};

class Notes {
  get({ text }, metadata, call) {
    if (text === "missing") throw new RpcException({ code: 5, message: "no such note" });
    [seen.agent] = metadata.get("user-agent");
    call.sendMetadata(new Metadata());
    return { text: `${text} ${metadata instanceof Metadata} ${metadata.get("authorization")}` };
  }
  list({ text }) {
    return from(text).pipe(map((letter) => ({ text: letter })));
  }
  put(notes) {
    return notes.pipe(reduce((all, { text }) => ({ text: all.text + text })));
  }
  chat(notes) {
    return notes.pipe(map(({ text }) => ({ text: text.toUpperCase() })));
  }
}
const guard = { canActivate: async (context) => context.switchToRpc().getContext().get("deny").length === 0 };
const kinds = { get: GrpcMethod, list: GrpcMethod, put: GrpcStreamMethod, chat: GrpcStreamMethod };
for (const [key, kind] of Object.entries(kinds)) {
  const plain = Object.getOwnPropertyDescriptor(Notes.prototype, key);
  Object.defineProperty(Notes.prototype, key, Reflect.decorate([kind("Notes")], Notes.prototype, key, plain));
}
Reflect.decorate([Controller(), UseGuards(guard)], Notes);
class App {}
Module({ controllers: [Notes] })(App);

const texts = (source) =>
  lastValueFrom(
    source.pipe(
      map(({ text }) => text),
      catchError(({ code, details }) => of(`${code} ${details}`)),
      toArray(),
    ),
  );

exports.main = async (Strategy) => {
  const options = { package: "notes", protoPath: "notes.proto", url: process.env.ADDRESS };
  const transport = Strategy ? { strategy: new Strategy(options) } : { transport: Transport.GRPC, options };
  const app = await NestFactory.createMicroservice(App, { ...transport, logger: ["error", "warn"] });
  await app.listen();

  // Of the two servers, only grpc-js's dates its responses.
  const noteDate = (call, next) => {
    const inner = next(call);
    const { start } = inner;
    inner.start = (metadata, listener) =>
      start.call(inner, metadata, {
        ...listener,
        onReceiveMetadata(header) {
          seen.dated ??= header.get("date").length > 0;
          listener.onReceiveMetadata(header);
        },
      });
    return inner;
  };
  const client = ClientProxyFactory.create({
    transport: Transport.GRPC,
    options: { ...options, channelOptions: { interceptors: [noteDate] } },
  });
  const notes = client.getService("Notes");
  const letters = () => from([..."abcdef"].map((text) => ({ text })));
  const answers = {
    get: await texts(notes.get({ text: "hi" }, Metadata.fromHttp2Headers({ authorization: "secret" }))),
    missing: await texts(notes.get({ text: "missing" })),
    denied: await texts(notes.get({}, Metadata.fromHttp2Headers({ deny: "1" }))),
    list: await texts(notes.list({ text: "abc" })),
    put: await texts(notes.put(letters())),
    chat: await texts(notes.chat(letters())),
  };
  client.close();
  await app.close();
  console.log(JSON.stringify({ ...seen, answers }));
};

if (require.main === module) exports.main();
