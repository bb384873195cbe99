import { create, type DescMessage, type Message, type Registry } from "@bufbuild/protobuf";
import { toText } from "@bufbuild/protobuf/txtpb";
import * as wkt from "@bufbuild/protobuf/wkt";
import type { Commentable } from "../../contract/comments.js";

function schemaOf({ kind }: Commentable): DescMessage {
  return {
    service: wkt.ServiceOptionsSchema,
    rpc: wkt.MethodOptionsSchema,
    message: wkt.MessageOptionsSchema,
    field: wkt.FieldOptionsSchema,
    oneof: wkt.OneofOptionsSchema,
    enum: wkt.EnumOptionsSchema,
    enum_value: wkt.EnumValueOptionsSchema,
  }[kind];
}

/**
 * Each option of a declaration as `name = value`, on as many lines as it needs. A custom option that cannot be read, as
 * when the registry lacks its declaration, goes by its number and shows what the wire format tells of it.
 */
export function optionsOf(desc: Commentable, registry: Registry): string[] {
  const schema = schemaOf(desc);
  const { $unknown: custom = [], ...standard }: Message = desc.proto.options ?? create(schema);
  const texts = [toText(schema, standard, { registry })];
  for (const number of new Set(custom.map(({ no }) => no))) {
    const alone = Object.assign(create(schema), { $unknown: custom.filter(({ no }) => no === number) });
    try {
      texts.push(toText(schema, alone, { registry, printUnknownFields: true }));
    } catch {
      texts.push(toText(schema, alone, { printUnknownFields: true }));
    }
  }
  // In the text format, only a field of the outermost message and its closing brace start a line.
  const options = texts.flatMap((text) => text.trimEnd().split(/\n(?=[^\s}])/)).filter((text) => text !== "");
  return options.map((text) =>
    text.replace(
      /^(?:\[(.+?)\]|(\d+)|(\w+)):? /,
      (_, extension, number, name) => `${name ?? `(${extension ?? number})`} = `,
    ),
  );
}
