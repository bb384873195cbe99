import { ServerReflectionDefinition as Reflection } from "../../gen/grpc/reflection/v1/reflection.js";
import { ON_EVERY_SERVER, RAW_BYTES, type ServiceDefinition } from "../core/definition.js";
import { internalPath } from "./exchange.js";
import type { Place, Responder } from "./http/router.js";
import { asJson } from "./rest/formats.js";
import { UnaryReply } from "./rest/replies.js";
import type { ServerState } from "./server.js";
import type { WebSettings } from "./web/calls.js";
import { type Translation, WebExchange } from "./web/exchange.js";

/**
 * The document tells what reflection tells, so reading it is a call with reflection's own name: whatever rule or
 * interceptor guards the one guards the other. It also goes when a user's reflection, with guards of its own, comes.
 */
const AS_REFLECTION: ServiceDefinition = {
  name: Reflection.name,
  fullName: Reflection.fullName,
  methods: {
    serverReflectionInfo: {
      name: Reflection.methods.serverReflectionInfo.name,
      requestType: RAW_BYTES,
      requestStream: false,
      responseType: RAW_BYTES,
      responseStream: false,
      options: {},
    },
  },
};
const PATH = internalPath(`/${Reflection.fullName}/${Reflection.methods.serverReflectionInfo.name}`);

/** Adds the method that gives the document. Its request is the URL that the paths are under, or "" for the root. */
export function addOpenApi(state: ServerState): void {
  let builtFor: ServiceDefinition[] = [];
  const texts = new Map<string, Promise<Buffer>>();
  state.addInternal(AS_REFLECTION, {
    serverReflectionInfo(request: Uint8Array) {
      const services = [...state.services.values()];
      const isSame = services.length === builtFor.length && services.every((each, index) => each === builtFor[index]);
      if (!isSame) texts.clear();
      builtFor = services;
      const url = Buffer.from(request).toString();
      if (!texts.has(url)) texts.set(url, buildText(state, url));
      return texts.get(url);
    },
  });
}

async function buildText(state: ServerState, url: string): Promise<Buffer> {
  const { openApiDocument } = await import("../contract/openapi/document.js");
  const { descriptors, dispatch, guards, rest } = state;
  const routed = new Set(rest.table.bindings.map(({ method }) => method.parent.typeName));
  const document = openApiDocument({
    services: [...state.services].flatMap(([name, definition]) => {
      const desc = ON_EVERY_SERVER.test(name) && !routed.has(name) ? undefined : descriptors.service(name);
      return desc ? { desc, definition } : [];
    }),
    routes: rest.table,
    registry: descriptors.registry,
    requirementsOf({ parent, name }) {
      const route = dispatch.routes.get(`/${parent.typeName}/${name}`);
      return route ? guards.requirementsOf(route.method) : [];
    },
  });
  return Buffer.from(JSON.stringify(url ? { ...document, servers: [{ url }] } : document));
}

export function hasOpenApi({ routes }: WebSettings): boolean {
  return routes.has(PATH);
}

/** A guest does not know its host's prefix, so its paths are relative to the document. */
export function showOpenApi({ dispatcher, descriptors }: WebSettings, place: Place): Responder {
  const translation: Translation = {
    compressed: false,
    maxBodyBytes: () => 0,
    requests: () => [Buffer.from(place === "guest" ? "." : "")],
  };
  return (stream) => {
    const reply = new UnaryReply(stream, asJson, descriptors);
    dispatcher.dispatch(new WebExchange(stream, { path: PATH, expiresAt: Infinity, translation, reply }));
  };
}
