import {
  FieldDescriptorProto_Label as Label,
  SymbolVisibility,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import { type Draft, tokenOf } from "./draft.js";
import type { Element } from "./elements.js";
import type { Symbols } from "./symbols.js";
import { fail } from "./tokens.js";

/** Gives every type that a file names its full name. `extensions` holds the numbers taken in all files so far. */
export function link(
  draft: Draft,
  elements: readonly Element[],
  symbols: Symbols,
  extensions: Map<string, string>,
): void {
  function typeOf(name: string, { proto, scope, file }: Element): Element<"message" | "enum"> {
    const at = tokenOf(draft, proto);
    const found = symbols.find(name, scope, file, true);
    if (!found) fail(at, `unknown type ${name}${symbols.hint(name, scope, file)}`);
    if (found.kind !== "message" && found.kind !== "enum") fail(at, `${name} is a ${found.kind}, not a type`);
    if (found.file !== file && found.proto.visibility === SymbolVisibility.VISIBILITY_LOCAL) {
      fail(at, `${name} is local to ${found.file.name}`);
    }
    return found;
  }

  function messageOf(name: string, user: Element): Element<"message"> {
    const found = typeOf(name, user);
    return found.kind === "message" ? found : fail(tokenOf(draft, user.proto), `${name} is an enum, not a message`);
  }

  function linkExtension(element: Element<"extension">): void {
    const { proto, fullName } = element;
    const at = tokenOf(draft, proto);
    const extended = messageOf(proto.extendee, element);
    proto.extendee = `.${extended.fullName}`;
    if (!extended.proto.extensionRange.some(({ start, end }) => proto.number >= start && proto.number < end)) {
      fail(at, `${extended.fullName} has no extension range that holds ${proto.number}`);
    }
    if (proto.label === Label.REQUIRED) fail(at, "an extension cannot be required");
    if (draft.proto.syntax === "proto3" && !/^google\.protobuf\.\w+Options$/.test(extended.fullName)) {
      fail(at, "proto3 can only extend options");
    }
    const claim = `number ${proto.number} of ${extended.fullName}`;
    if (extensions.has(claim)) fail(at, `${claim} is already used by ${extensions.get(claim)}`);
    extensions.set(claim, fullName);
  }

  for (const element of elements) {
    if (element.kind === "method") {
      element.proto.inputType = `.${messageOf(element.proto.inputType, element).fullName}`;
      element.proto.outputType = `.${messageOf(element.proto.outputType, element).fullName}`;
    }
    if (element.kind === "extension") linkExtension(element);
    if ((element.kind === "field" || element.kind === "extension") && element.proto.typeName) {
      const { proto } = element;
      const type = typeOf(proto.typeName, element);
      const at = tokenOf(draft, proto);
      if (type.kind === "message" && type.proto.options?.mapEntry && draft.places.get(type.proto)?.first !== at) {
        fail(at, `${proto.typeName} belongs to a map; write map<key, value>`);
      }
      if (
        type.kind === "enum" &&
        draft.proto.syntax === "proto3" &&
        /^(proto2)?$/.test(type.file.syntax) &&
        !proto.extendee
      ) {
        fail(at, `proto3 cannot use the proto2 enum ${type.fullName}`);
      }
      proto.typeName = `.${type.fullName}`;
      if (proto.type !== Type.GROUP) proto.type = type.kind === "enum" ? Type.ENUM : Type.MESSAGE;
    }
  }
}
