import type { Kind } from "./kinds.js";
import { ProtoType } from "./proto-type.js";

export interface Scalars {
  double: number;
  float: number;
  int32: number;
  uint32: number;
  sint32: number;
  fixed32: number;
  sfixed32: number;
  int64: bigint;
  uint64: bigint;
  sint64: bigint;
  fixed64: bigint;
  sfixed64: bigint;
  bool: boolean;
  string: string;
  bytes: Uint8Array;
}

export const SCALARS: { readonly [Name in keyof Scalars]: Kind<Scalars[Name]> } = {
  double: { type: ProtoType.DOUBLE },
  float: { type: ProtoType.FLOAT },
  int32: { type: ProtoType.INT32 },
  uint32: { type: ProtoType.UINT32 },
  sint32: { type: ProtoType.SINT32 },
  fixed32: { type: ProtoType.FIXED32 },
  sfixed32: { type: ProtoType.SFIXED32 },
  int64: { type: ProtoType.INT64 },
  uint64: { type: ProtoType.UINT64 },
  sint64: { type: ProtoType.SINT64 },
  fixed64: { type: ProtoType.FIXED64 },
  sfixed64: { type: ProtoType.SFIXED64 },
  bool: { type: ProtoType.BOOL },
  string: { type: ProtoType.STRING },
  bytes: { type: ProtoType.BYTES },
};
