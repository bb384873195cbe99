// A code-first method's rule, as a .proto file has it.

import type { MessageDeclaration } from "../kinds.js";
import { type HttpRoute, type HttpRule, STANDARD_METHODS } from "./http-rule.js";

/** Code may name a field by its key, and other tools know it only by its name. What names no field stays as it is. */
export function withProtoNames(rule: HttpRule, input: MessageDeclaration, output: MessageDeclaration): HttpRule {
  const template = (text: string): string => text.replace(/(?<=\{)[\w.]+/g, (path) => protoPath(input, path));
  const route = ({ custom, body, responseBody, ...patterns }: HttpRoute): HttpRoute => ({
    ...Object.fromEntries(
      STANDARD_METHODS.flatMap((key) => (patterns[key] === undefined ? [] : [[key, template(patterns[key])]])),
    ),
    custom: custom && { kind: custom.kind, path: template(custom.path) },
    body: body && protoPath(input, body),
    responseBody: responseBody && protoPath(output, responseBody),
  });
  return { ...route(rule), additionalBindings: rule.additionalBindings?.map(route) };
}

function protoPath(message: MessageDeclaration, path: string): string {
  const [first, ...rest] = path.split(".");
  const field = message.fields.find(({ key, name }) => key === first || name === first);
  if (!field) return path;
  if (rest.length === 0) return field.name;
  const inner = field.kind.declaration?.();
  return inner?.is === "message" ? `${field.name}.${protoPath(inner, rest.join("."))}` : path;
}

/** The option, laid out as `buf format` would. */
export function annotationText(rule: HttpRule): string {
  return `(google.api.http) = ${braced(ruleLines(rule)).join("\n")}`;
}

function ruleLines(rule: HttpRule): string[] {
  const text = (name: string, value: string | undefined): string[] =>
    value ? [`${name}: ${JSON.stringify(value)}`] : [];
  const nested = (name: string, lines: string[]): string[] => `${name}: ${braced(lines).join("\n")}`.split("\n");
  const { custom, body, responseBody, additionalBindings = [] } = rule;
  return [
    ...STANDARD_METHODS.flatMap((key) => text(key, rule[key])),
    ...(custom ? nested("custom", [...text("kind", custom.kind), ...text("path", custom.path)]) : []),
    ...text("body", body),
    ...text("response_body", responseBody),
    ...additionalBindings.flatMap((each) => nested("additional_bindings", ruleLines(each))),
  ];
}

function braced(lines: readonly string[]): string[] {
  return lines.length > 1 ? ["{", ...lines.map((line) => `  ${line}`), "}"] : [`{${lines.join("")}}`];
}
