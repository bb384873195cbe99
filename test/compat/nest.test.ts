import "reflect-metadata";
import { Metadata, status } from "@grpc/grpc-js";
import { ReflectionService } from "@grpc/reflection";
import { Catch, Controller, Module, UseFilters, UseGuards } from "@nestjs/common";
import { AbstractHttpAdapter, NestFactory } from "@nestjs/core";
import {
  ClientProxyFactory,
  GrpcMethod,
  GrpcStreamCall,
  GrpcStreamMethod,
  RpcException,
  Transport,
} from "@nestjs/microservices";
import { finalize, from, interval, lastValueFrom, map, of, reduce, take, throwError, toArray } from "rxjs";
import { expect, test } from "vitest";
import { auth, createClient } from "wirebeat";
import { ServerReflectionDefinition } from "../../gen/grpc/reflection/v1/reflection.js";
import { WirebeatServer } from "../../src/compat/nest/index.js";
import { closedLater } from "../support/cleanup.js";
import { channelTo, collect, gate, recordingLogger } from "../support/toolkit.js";
import { metadataOf, notesProto } from "./server-support.js";

/** The decorators are applied by hand, as the tests are compiled without Nest's settings. */
function notesModule({ held = gate(), release = gate(), unsubscribed = gate() } = {}, rawChat = false) {
  class Sold extends Error {}
  class SoldFilter {
    catch = () => throwError(() => ({ code: status.FAILED_PRECONDITION, details: "sold out" }));
  }
  Catch(Sold)(SoldFilter);
  const guard = { canActivate: async (context) => context.switchToRpc().getContext().get("deny").length === 0 };

  class Notes {
    async get({ text }, metadata, call) {
      if (text === "missing") throw new RpcException({ code: status.NOT_FOUND, message: "no such note" });
      if (text === "sold") throw new Sold();
      if (text === "held") {
        held.open();
        await release.opened;
      }
      return { text: `${text} ${metadata instanceof Metadata} ${call.getPath()}` };
    }
    list({ text }) {
      const endless = interval(1).pipe(map(String), finalize(unsubscribed.open));
      return (text ? from("x".repeat(Number(text))) : endless).pipe(map((each) => ({ text: each.repeat(500) })));
    }
    put(notes) {
      return notes.pipe(reduce((all: any, { text }) => ({ text: all.text + text })));
    }
    chat(notes) {
      if (!rawChat) return notes.pipe(map(({ text }) => ({ text: text.toUpperCase() })));
      notes.on("data", (note) => notes.write(note)).on("end", () => notes.end());
    }
  }
  const chat = rawChat ? GrpcStreamCall : GrpcStreamMethod;
  for (const [key, decorator] of Object.entries({ get: GrpcMethod, list: GrpcMethod, put: GrpcStreamMethod, chat })) {
    const plain = Object.getOwnPropertyDescriptor(Notes.prototype, key);
    Object.defineProperty(Notes.prototype, key, Reflect.decorate([decorator("Notes")], Notes.prototype, key, plain));
  }
  for (const decorate of [Controller(), UseFilters(new SoldFilter()), ...(rawChat ? [] : [UseGuards(guard)])])
    decorate(Notes);
  class App {}
  Module({ controllers: [Notes] })(App);
  return App;
}

function strategyWith(extra = {}, wirebeat = {}) {
  const options = { package: "notes", protoPath: notesProto(), loader: { defaults: true } };
  const strategy = new WirebeatServer({ ...options, url: "127.0.0.1:0", ...extra }, wirebeat);
  function connect(): any {
    const url = `127.0.0.1:${strategy.port}`;
    const client: any = ClientProxyFactory.create({ transport: Transport.GRPC, options: { ...options, url } });
    return closedLater(client).getService("Notes");
  }
  return { strategy, connect };
}

async function start(module = notesModule(), extra = {}, wirebeat = {}) {
  const { strategy, connect } = strategyWith(extra, wirebeat);
  const app = closedLater(await NestFactory.createMicroservice(module, { strategy, logger: false }));
  await app.listen();
  return { app, strategy, notes: connect() };
}

const texts = (source) =>
  lastValueFrom(
    source.pipe(
      map(({ text }) => text),
      toArray(),
    ),
  );
const twoNotes = () => of({ text: "a" }, { text: "b" });

test("controllers answer ClientGrpc in all four kinds of call", async () => {
  const { notes, strategy } = await start();
  expect(await texts(notes.get({ text: "hi" }))).toEqual(["hi true /notes.Notes/Get"]);
  expect(await texts(notes.list({ text: "900" }))).toHaveLength(900);
  expect(await texts(notes.put(twoNotes()))).toEqual(["ab"]);
  expect(await texts(notes.chat(twoNotes()))).toEqual(["A", "B"]);
  expect(await strategy.wirebeat.metrics.text()).toMatch(/notes\.Notes.*Chat.*OK.* 1\n/);
});

test("@GrpcStreamCall gets the stream itself", async () => {
  const { notes } = await start(notesModule({}, true));
  expect(await texts(notes.chat(twoNotes()))).toEqual(["a", "b"]);
});

test("exceptions, filters, guards and size limits decide the status", async () => {
  const { notes } = await start(notesModule(), { maxReceiveMessageLength: 100 });
  const ask = (text: string, ...rest) => texts(notes.get({ text }, ...rest));
  await expect(ask("missing")).rejects.toMatchObject({ code: status.NOT_FOUND, details: "no such note" });
  await expect(ask("sold")).rejects.toMatchObject({ code: status.FAILED_PRECONDITION, details: "sold out" });
  await expect(ask("hi", metadataOf({ deny: "1" }))).rejects.toMatchObject({ details: "Forbidden resource" });
  await expect(ask("x".repeat(200))).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
});

test("a caller that leaves unsubscribes the controller", async () => {
  const unsubscribed = gate();
  const { notes } = await start(notesModule({ unsubscribed }));
  expect(await texts(notes.list({}).pipe(take(2)))).toHaveLength(2);
  await unsubscribed.opened;
});

test("gracefulShutdown lets a running call finish", async () => {
  const [held, release] = [gate(), gate()];
  const { app, notes, strategy } = await start(notesModule({ held, release }), { gracefulShutdown: true });
  const answer = texts(notes.get({ text: "held" }));
  await held.opened;
  const closed = app.close();
  await expect.poll(() => strategy.wirebeat.health.isServing()).toBe(false);
  release.open();
  expect(await answer).toEqual([expect.stringContaining("held")]);
  await closed;
});

test("onLoadPackageDefinition can add reflection", async () => {
  const onLoadPackageDefinition = (definition, server) => new ReflectionService(definition).addToServer(server);
  const { strategy } = await start(notesModule(), { onLoadPackageDefinition });
  const client = createClient(ServerReflectionDefinition, channelTo(`127.0.0.1:${strategy.port}`));
  const [answer] = await collect(client.serverReflectionInfo([{ listServices: "" }]));
  expect(answer.listServicesResponse.service).toEqual([{ name: "notes.Notes" }]);
});

test("it is a microservice of a hybrid application", async () => {
  class NoHttp extends (AbstractHttpAdapter as any) {
    initHttpServer() {}
    close() {}
    getType = () => "none";
  }
  const { strategy, connect } = strategyWith();
  const app = closedLater(await NestFactory.create(notesModule(), new NoHttp() as never, { logger: false }));
  app.connectMicroservice({ strategy });
  await app.startAllMicroservices();
  expect(await texts(connect().put(twoNotes()))).toEqual(["ab"]);
});

test("auth rules are checked against the controllers' services as the application starts", async () => {
  const logger = recordingLogger();
  const providers = [() => ({ subject: "ann", roles: [] })];
  const startWith = (rules) => start(notesModule(), {}, { logger, interceptors: [auth({ providers, rules })] });
  await expect(startWith({ "notes.Notes/Gett": ["admin"] })).rejects.toThrow("names no method");
  const { notes } = await startWith({ "notes.Notes": "public", "notes.Notes/get": ["admin"], "notes.Nots": [] });
  expect(logger.lines).toMatchObject([{ level: "warn", rules: ["notes.Nots"] }]);
  await expect(texts(notes.get({}))).rejects.toMatchObject({ code: status.PERMISSION_DENIED });
});

test("the strategy works inside a Proxy", async () => {
  const { strategy, connect } = strategyWith();
  const proxy = new Proxy(strategy, {});
  await closedLater(await NestFactory.createMicroservice(notesModule(), { strategy: proxy, logger: false })).listen();
  expect([proxy.port, await texts(connect().put(twoNotes()))]).toEqual([strategy.port, ["ab"]]);
});
