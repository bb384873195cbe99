import type { DescMethod, JsonValue, Registry } from "@bufbuild/protobuf";
import { partsOf } from "../../contract/json/parts.js";
import { messageOf } from "../../core/rpc-error.js";
import { Status } from "../../index.js";
import { isObject } from "../json-values.js";
import type { LocalContract } from "../local-services.js";
import { binaryFromJson } from "../message-json.js";
import { decodeText, openInput } from "../text-input.js";
import { type MockMethod, surfaceOfMethod } from "./contract.js";

/** What a method answers: encoded responses, and then perhaps an error. */
export interface Script {
  readonly responses: readonly Uint8Array[];
  readonly error?: { readonly code: Status; readonly message: string } | undefined;
}

/** No field has this name, since a field's cannot hold a dollar sign. */
const ERROR_KEY = "$error";

/** Reads and checks a whole file of answers. */
export async function readAnswers(path: string, contract: LocalContract): Promise<Map<DescMethod, Script>> {
  const bytes = await openInput(path);
  const scripts = new Map<DescMethod, Script>();
  let place = path;
  try {
    let text = "";
    for await (const chunk of decodeText(bytes)) text += chunk;
    if (!isObject(JSON.parse(text))) throw new Error('it must hold one object, such as { "Service/Method": { … } }');
    for (const [key, answer] of partsOf(text)) {
      place = `${path}: ${JSON.stringify(key)}`;
      const { method, surface } = methodNamed(key, contract);
      if (scripts.has(method)) throw new Error(`another key already answers ${pathOf(method)}`);
      scripts.set(method, scriptOf(answer, surface, contract.registry));
    }
  } catch (cause) {
    throw new Error(`${place}: ${cause instanceof SyntaxError ? "not valid JSON: " : ""}${messageOf(cause)}`, {
      cause,
    });
  }
  return scripts;
}

export function pathOf(method: DescMethod): string {
  return `${method.parent.typeName}/${method.name}`;
}

function methodNamed(key: string, { services }: LocalContract): { method: DescMethod; surface: MockMethod } {
  const all = services.flatMap((service) => service.desc.methods.map((method) => ({ service, method })));
  const list = (some: typeof all): string => some.map(({ method }) => pathOf(method)).join(", ");
  const wanted = key.replace(/^\//, "");
  const exact = all.filter(({ method }) => pathOf(method) === wanted);
  const short = all.filter(({ method: { parent, name, localName } }) =>
    [name, localName, `${parent.name}/${name}`, `${parent.typeName}.${name}`].includes(wanted),
  );
  const [found, ...others] = exact.length > 0 ? exact : short;
  if (!found) throw new Error(`there is no such method; the contract has ${list(all)}`);
  if (others.length > 0) throw new Error(`several methods have that name; write one of ${list(short)}`);
  return { method: found.method, surface: surfaceOfMethod(found.service, found.method) };
}

/** Messages are read from their text, since JSON.parse rounds large numbers. */
function scriptOf(text: string, { output, responseStream }: MockMethod, registry: Registry): Script {
  const answer: JsonValue = JSON.parse(text);
  const listIsOneValue = /^google\.protobuf\.(List)?Value$/.test(output.typeName);
  if (Array.isArray(answer) && !responseStream && !listIsOneValue) {
    throw new Error("this method answers once, so give one message and not a list");
  }
  const items = responseStream && Array.isArray(answer) ? answer : [answer];
  const texts = items === answer ? partsOf(text).map(([, part]) => part) : [text];
  const responses: Uint8Array[] = [];
  for (const [index, item] of items.entries()) {
    try {
      if (!isObject(item) || !(ERROR_KEY in item))
        responses.push(binaryFromJson(output, texts[index] as string, registry));
      else if (index === items.length - 1 && Object.keys(item).length === 1)
        return { responses, error: errorOf(item[ERROR_KEY]) };
      else throw new Error(`${ERROR_KEY} ends the call, so it must come last and alone`);
    } catch (cause) {
      throw items === answer ? new Error(`[${index}]: ${messageOf(cause)}`, { cause }) : cause;
    }
  }
  return { responses };
}

function errorOf(given: JsonValue | undefined): Script["error"] {
  const fields: Record<string, unknown> = isObject(given) ? given : { code: given };
  const { code: named, message = "a mocked error", ...rest } = fields;
  const failures = Object.entries(Status).filter(([, code]) => typeof code === "number" && code !== Status.OK);
  const code = failures.find((entry) => entry.some((each) => each === named))?.[1];
  if (code === undefined)
    throw new Error(`${ERROR_KEY} needs a code, one of ${failures.map(([name]) => name).join(", ")}`);
  if (typeof message !== "string" || Object.keys(rest).length > 0) {
    throw new Error(`write ${ERROR_KEY} as { "code": "NOT_FOUND", "message": "…" }`);
  }
  return { code: code as Status, message };
}
