/** What a field means to a call. It is worked out once, so a field from the HPACK table costs only a switch. */
export const Role = {
  METADATA: 0,
  MALFORMED: 1,
  // The pseudo-headers. Each is a bit, for telling which have been seen.
  METHOD: 2,
  SCHEME: 4,
  PATH: 8,
  AUTHORITY: 16,
  STATUS: 32,
  CONTENT_TYPE: 33,
  CONTENT_LENGTH: 34,
  TE: 35,
  TIMEOUT: 36,
  ENCODING: 37,
  ACCEPT_ENCODING: 38,
  GRPC_STATUS: 39,
} as const;

export interface HeaderField {
  readonly name: string;
  readonly value: string;
  /** RFC 7541, section 4.1. */
  readonly size: number;
  readonly role: number;
  /** Whether the value is one that HTTP/2 allows. */
  readonly sound: boolean;
}

const ROLES = new Map<string, number>([
  [":method", Role.METHOD],
  [":scheme", Role.SCHEME],
  [":path", Role.PATH],
  [":authority", Role.AUTHORITY],
  [":status", Role.STATUS],
  ["content-type", Role.CONTENT_TYPE],
  ["content-length", Role.CONTENT_LENGTH],
  ["te", Role.TE],
  ["grpc-timeout", Role.TIMEOUT],
  ["grpc-encoding", Role.ENCODING],
  ["grpc-accept-encoding", Role.ACCEPT_ENCODING],
  ["grpc-status", Role.GRPC_STATUS],
  // RFC 9113, section 8.2.2.
  ...["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"].map((name): [string, number] => [
    name,
    Role.MALFORMED,
  ]),
]);

// RFC 9113, section 8.2.1.
const NAME = /^[!-9;-@[-~]+$/;
const FORBIDDEN_IN_VALUE = /[\0\r\n]/;

export function makeField(name: string, value: string): HeaderField {
  return withValue({ name, role: ROLES.get(name) ?? (NAME.test(name) ? Role.METADATA : Role.MALFORMED) }, value);
}

export function withValue({ name, role }: Pick<HeaderField, "name" | "role">, value: string): HeaderField {
  return { name, value, size: name.length + value.length + 32, role, sound: !FORBIDDEN_IN_VALUE.test(value) };
}
