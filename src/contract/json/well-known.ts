// The JSON of those of protobuf's own types that are not written as an object of their fields. These steps give and
// take the message. A field's kind makes its plain value of that, as it does for the binary form.

import { codecOf } from "../codec/compiled.js";
import { zeroOf } from "../codec/layout.js";
import { MAX_DEPTH } from "../codec/tags.js";
import { complain, refuse } from "../codec/value-error.js";
import type { DeclaredField, Kind, MessageDeclaration } from "../kinds.js";
import { duration, type Time, timestamp } from "../well-known.js";
import { anySteps } from "./any.js";
import { type Codecs, fieldNumbered, ownFormOf, type Steps } from "./layout.js";
import { type JsonReader, LIST_START, OBJECT_START, QUOTE, tooDeep } from "./reader.js";
import { durationFrom, durationText, pathsFrom, pathsText, timestampFrom, timestampText } from "./text-forms.js";
import { putString, putText } from "./writing.js";

/** Undefined for a message that has the usual form. */
export function ownSteps(declaration: MessageDeclaration, codecs: Codecs): Steps | undefined {
  const steps = unboundedSteps(declaration, codecs);
  return (
    steps && {
      read: (reader, depth) => (depth > MAX_DEPTH ? tooDeep() : steps.read(reader, depth)),
      write(writer, at, message, depth, options) {
        if (typeof message !== "object" || message === null || Array.isArray(message)) refuse("an object", message);
        if (typeof Reflect.get(message, "then") === "function") complain("is a promise; await it first");
        if (depth > MAX_DEPTH) complain(`is nested more than ${MAX_DEPTH} deep, or contains itself`);
        return steps.write(writer, at, message, depth, options);
      },
    }
  );
}

function unboundedSteps(declaration: MessageDeclaration, codecs: Codecs): Steps | undefined {
  switch (ownFormOf(declaration)) {
    case "Any":
      return anySteps(declaration, codecs);
    case "Timestamp":
      return timeSteps(declaration, timestamp, timestampFrom, timestampText, 'a time such as "2025-01-31T09:30:00Z"');
    case "Duration":
      return timeSteps(declaration, duration, durationFrom, durationText, 'a duration such as "1.5s"');
    case "FieldMask":
      return maskSteps(declaration);
    case "Value":
      return valueSteps(declaration, codecs);
    case "Bare":
      return bareSteps(fieldNumbered(declaration, 1), codecs);
    default:
      return undefined;
  }
}

function timeSteps(
  declaration: MessageDeclaration,
  kind: Kind<Time>,
  parse: (text: string) => Time | undefined,
  print: (time: Time) => string | undefined,
  expected: string,
): Steps {
  return {
    read(reader) {
      const time = reader.parsed(parse, expected);
      kind.check?.(time);
      return time;
    },
    write(writer, at, message) {
      codecOf(declaration).check(message);
      const { seconds, nanos } = message as Partial<Time>;
      const time = { seconds: seconds ?? 0n, nanos: nanos ?? 0 };
      kind.check?.(time);
      const text = print(time) ?? refuse("a Duration whose seconds and nanos have one sign", time);
      return putString(writer, at, text, text.length);
    },
  };
}

function maskSteps(declaration: MessageDeclaration): Steps {
  return {
    read: (reader) => ({ paths: reader.parsed(pathsFrom, 'paths in lowerCamelCase, such as "name,homeAddress.city"') }),
    write(writer, at, message) {
      codecOf(declaration).check(message);
      const paths = (message as { paths?: string[] }).paths ?? [];
      const text = pathsText(paths) ?? refuse("paths in snake_case that JSON can spell in lowerCamelCase", paths);
      return putString(writer, at, text, text.length);
    },
  };
}

function bareSteps(field: DeclaredField, codecs: Codecs): Steps {
  const { key, label } = field;
  const steps = codecs.field(field);
  const expected = label === "map" ? "an object" : label === "repeated" ? "a list" : "a value";
  return {
    read(reader, depth) {
      const value = steps.read(reader, depth);
      if (value !== undefined) return { [key]: value };
      // A wrapper that is a whole message may be null. An item of a list or a map may not.
      return depth === 0 && label === "single" ? { [key]: zeroOf(field.kind) } : refuse(expected, null);
    },
    write: (writer, at, message, depth, options) =>
      steps.write(writer, at, Reflect.get(message as object, key), depth, options),
  };
}

// The numbers of a Value's members.
const [NULL, NUMBER, STRING, BOOL, STRUCT, LIST] = [1, 2, 3, 4, 5, 6];

/** The number of the member of a Value that holds what comes next. */
export function memberOfValue({ buf, pos }: JsonReader): number {
  switch (buf[pos]) {
    case QUOTE:
      return STRING;
    case OBJECT_START:
      return STRUCT;
    case LIST_START:
      return LIST;
    case 0x74: // t
    case 0x66: // f
      return BOOL;
    default:
      return NUMBER;
  }
}

function valueSteps(declaration: MessageDeclaration, codecs: Codecs): Steps {
  const members = [NULL, NUMBER, STRING, BOOL, STRUCT, LIST].map((number) => {
    const field = fieldNumbered(declaration, number);
    return { field, steps: codecs.field(field) };
  });
  type Member = (typeof members)[number];
  const byCase = new Map(members.map((member) => [member.field.key, member]));
  const { field: nothing } = members[0] as Member;
  return {
    read(reader, depth) {
      if (reader.null()) return { kind: { $case: nothing.key, value: zeroOf(nothing.kind) } };
      const { field, steps } = members[memberOfValue(reader) - 1] as Member;
      return { kind: { $case: field.key, value: steps.read(reader, depth) } };
    },
    write(writer, at, message, depth, options) {
      const { kind } = message as { kind?: { $case: string; value: unknown } | null };
      if (kind === undefined || kind === null || kind.$case === nothing.key) return putText(writer, at, "null");
      const member = byCase.get(kind.$case) ?? refuse("{ $case, value } with one of its fields as $case", kind);
      // As a string it would be read back as one.
      if (member.field.number === NUMBER && !Number.isFinite(kind.value)) refuse("a finite number", kind.value);
      return member.steps.write(writer, at, kind.value, depth, options);
    },
  };
}
