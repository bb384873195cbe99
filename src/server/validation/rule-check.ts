import type { DescField, DescMessage, Message } from "@bufbuild/protobuf";
import { type Path, pathToString } from "@bufbuild/protobuf/reflect";
import { encode } from "../../contract/codec/codec.js";
import type { MessageType } from "../../core/definition.js";
import { MAX_VIOLATIONS } from "../../core/field-errors.js";
import { type Rule, rule } from "../../core/options.js";
import type { IncomingCall } from "../incoming-call.js";
import { EncodedMessage, type MapKey, type Parts, Reading } from "./encoded-message.js";
import { viewOf, viewOfElements } from "./message-view.js";
import { hasRules } from "./rule-options.js";
import { partsOf } from "./rule-parts.js";
import { type Check, UNEXPLAINED, WHOLE, worded } from "./validated.js";

/** What `createValidator()` of @bufbuild/protovalidate returns. */
export interface RuleValidator {
  validate(
    schema: never,
    message: never,
  ): { kind: string; error?: unknown; violations?: readonly { field: unknown; message: string }[] | undefined };
}

export const aRuleValidator: Rule = rule(
  "what createValidator() of @bufbuild/protovalidate returns",
  (value) =>
    typeof (value as Partial<RuleValidator> | null)?.validate === "function" && !("~standard" in Object(value)),
);

interface Violation {
  readonly field: Path;
  readonly message: string;
}

// A validator cannot be told to stop, so it is never given more at once than can fail without harm.
const WHOLE_BYTES = 4096;
const ELEMENTS_AT_ONCE = 500;
/** Once a request is known to fail, only this many more of its pieces are searched for other violations. */
const PIECES_AFTER_FAILURE = 100;

/** Judges the handler's own value, by way of its bytes, so it does not matter what format or hook that came from. */
export function ruleCheck(validator: RuleValidator, type: MessageType, describe: () => DescMessage): Check {
  const encodeDecoded = decodedEncoder(type);
  return (request, call) => {
    const bytes = (call as IncomingCall).hasRequestHooks ? encode(type, request) : encodeDecoded(request);
    return worded(violationsOf(validator, describe(), bytes), ({ field, message }) => ({
      field: pathToString(field) || WHOLE,
      description: message,
    }));
  };
}

/** What a decoder made lacks no field, and generated code would copy all of it to fill them in. */
function decodedEncoder(type: MessageType): (request: unknown) => Uint8Array {
  if (type.encodesPartials) return (request) => encode(type, request);
  const fromPartial = (init: unknown): unknown => (Array.isArray(init) ? init[0] : type.fromPartial(init as never));
  const trusting: MessageType = Object.create(type, { fromPartial: { value: fromPartial } });
  return (request) => encode(trusting, [request]);
}

export function violationsOf(
  validator: RuleValidator,
  desc: DescMessage,
  bytes: Uint8Array,
  wholeBytes: number = WHOLE_BYTES,
): Violation[] {
  function judge(reading: Reading): Violation[] {
    const judgement = new Judgement(validator, wholeBytes);
    judgement.judge(EncodedMessage.of(desc, reading));
    return reading.flaw && hasRules(desc) ? [reading.flaw, ...judgement.found] : judgement.found;
  }
  const reading = new Reading(bytes, false);
  const found = judge(reading);
  // Some codecs hand on a number that a closed enum does not define, and some set it aside. Both ways must pass.
  return found.length === 0 && reading.metStrayEnum ? judge(new Reading(bytes, true)) : found;
}

/** Applies every rule once: to a small message all together, and to a large one piece by piece. */
class Judgement {
  readonly found: Violation[] = [];
  readonly #validator: RuleValidator;
  readonly #wholeBytes: number;
  #piecesLeft = PIECES_AFTER_FAILURE;

  constructor(validator: RuleValidator, wholeBytes: number) {
    this.#validator = validator;
    this.#wholeBytes = wholeBytes;
  }

  get #over(): boolean {
    return this.found.length > MAX_VIOLATIONS || this.#piecesLeft <= 0;
  }

  judge(message: EncodedMessage): void {
    if (message.size <= this.#wholeBytes) {
      this.#apply(message.desc, viewOf(message, false), message);
      return;
    }
    const { sizes, own, elements, nested } = partsOf(message.desc);
    const view = viewOf(message, true);
    // First, since a limit on a list's size is also what bounds the cost of its other rules.
    if (!this.#apply(sizes, view, message)) return;
    this.#apply(own, view, message);
    for (const [field, rules] of elements) this.#judgeElements(message, field, rules);
    for (const field of nested) {
      for (const child of childrenIn(message, field)) {
        if (this.#over) return;
        this.judge(child);
      }
    }
  }

  #judgeElements(message: EncodedMessage, field: DescField, rules: DescMessage): void {
    const entries = field.fieldKind === "map" ? message.entries(field) : undefined;
    const count = entries?.size ?? message.fields.get(field)?.length ?? 0;
    const unseen = entries?.entries();
    for (let from = 0; from < count && !this.#over; from += ELEMENTS_AT_ONCE) {
      const to = Math.min(from + ELEMENTS_AT_ONCE, count);
      const some = unseen && Array.from({ length: to - from }, () => unseen.next().value as [MapKey, Parts]);
      this.#apply(rules, viewOfElements(message, field, some ?? { from, to }), message, from);
    }
  }

  /** Returns whether the view passed. `firstIndex` is where the list in it begins. */
  #apply(rules: DescMessage, view: Message, message: EncodedMessage, firstIndex = 0): boolean {
    const { kind, error, violations } = this.#validator.validate(rules as never, view as never);
    if (this.found.length > 0) this.#piecesLeft--;
    if (kind === "valid") return true;
    // A rule that cannot be evaluated is the contract's fault, not the caller's.
    if (kind !== "invalid")
      throw error ?? new TypeError('a validator must answer at once, with a kind such as "valid"');
    const { path } = message;
    for (const each of violations?.length ? violations : [{ field: [], message: UNEXPLAINED.description }]) {
      const steps = (each.field as Path).map((step, at) =>
        at === 1 && step.kind === "list_sub" ? { ...step, index: step.index + firstIndex } : step,
      );
      this.found.push({ field: [...path, ...steps], message: each.message });
    }
    return false;
  }
}

function* childrenIn(message: EncodedMessage, field: DescField): Generator<EncodedMessage> {
  const positions = message.fields.get(field);
  if (!positions) return;
  if (field.fieldKind === "map") {
    for (const [key, value] of message.entries(field)) yield message.child(field, value, { kind: "map_sub", key });
  } else if (field.fieldKind === "list") {
    for (const [index, position] of positions.entries())
      yield message.child(field, position, { kind: "list_sub", index });
  } else {
    yield message.child(field, positions);
  }
}
