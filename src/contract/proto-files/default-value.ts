import {
  type FieldDescriptorProto,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import type { OptionStatement } from "./draft.js";
import { integerIn } from "./literals.js";
import type { Symbols } from "./symbols.js";
import { bytesOf, fail, integerOf, type Token } from "./tokens.js";

const ESCAPES = new Map([..."\n\r\t\"'\\"].map((character, at) => [character, `\\${"nrt\"'\\"[at]}`]));

/** The text that a descriptor holds for `[default = …]`. */
export function defaultValueOf(field: FieldDescriptorProto, { at, value }: OptionStatement, symbols: Symbols): string {
  if (field.label === Label.REPEATED || field.type === Type.MESSAGE || field.type === Type.GROUP) {
    fail(at, "a message or a repeated field cannot have a default");
  }
  const written = value.map(({ text }) => text).join("");
  const type = field.typeName.slice(1) || Type[field.type].toLowerCase();
  return textOf(field, value, written, symbols) ?? fail(at, `${written} is not a value of ${type}`);
}

function textOf(
  field: FieldDescriptorProto,
  value: readonly Token[],
  written: string,
  symbols: Symbols,
): string | undefined {
  const last = value.at(-1) as Token;
  const sign = written.startsWith("-") ? "-" : "";
  switch (field.type) {
    case Type.STRING:
      return last.kind === "string" ? bytesOf(value).toString() : undefined;
    case Type.BYTES:
      return last.kind === "string" ? escaped(bytesOf(value)) : undefined;
    case Type.BOOL:
      return /^(true|false)$/.test(written) ? written : undefined;
    case Type.ENUM: {
      const type = symbols.get(field.typeName.slice(1));
      return type?.kind === "enum" && type.proto.value.some(({ name }) => name === written) ? written : undefined;
    }
    case Type.FLOAT:
    case Type.DOUBLE: {
      if (/^-?(inf|nan)$/.test(written)) return written.replace("-nan", "nan");
      const number = last.kind === "number" ? Number(integerOf(last) ?? last.text) : Number.NaN;
      return Number.isNaN(number) ? undefined : sign + printed(number, field.type === Type.FLOAT);
    }
    default:
      return integerIn(Type[field.type], value)?.toString();
  }
}

/** A field's default as protoc spells it. Other compilers give a float other digits. */
export function respelledDefault({ type, defaultValue }: FieldDescriptorProto): string {
  const [, sign, digits] = /^(-?)(\d.*)$/.exec(defaultValue) ?? [];
  const isReal = type === Type.FLOAT || type === Type.DOUBLE;
  return isReal && digits ? sign + printed(Number(digits), type === Type.FLOAT) : defaultValue;
}

/** As protoc prints it: C's %g, with more digits only if the usual ones would give another number back. */
function printed(written: number, single: boolean): string {
  const round = single ? Math.fround : Number;
  const number = round(written);
  if (!Number.isFinite(number)) return "inf";
  const [usual, most] = single ? [6, 9] : [15, 17];
  const digits = round(Number(number.toPrecision(usual))) === number ? usual : most;
  const text = number.toExponential(digits - 1);
  const exponent = Number(text.split("e")[1]);
  if (exponent < -4 || exponent >= digits) return text.replace(/\.?0*e/, "e").replace(/(?<=e[+-])\d$/, "0$&");
  return number.toPrecision(digits).replace(/\.0*$|(?<=\.\d*)0+$/, "");
}

function escaped(bytes: Buffer): string {
  const octal = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return bytes.toString("latin1").replace(/[^ -~]|["'\\]/g, (character) => ESCAPES.get(character) ?? octal(character));
}
