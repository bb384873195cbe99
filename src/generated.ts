// All that the output of `wirebeat generate` imports. Such files are kept for good, so nothing here may change.
export type { Enumeration, UnknownValue } from "./contract/enumeration.js";
export { type Method, type ProtoFile, protoFile, type Service } from "./contract/generate/runtime.js";
export type { Message, Packed } from "./contract/message.js";
export type { Json, Time } from "./contract/well-known.js";
