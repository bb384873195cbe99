// The runner talks to a program under test over its standard streams, in messages with a four-byte length before each.

export async function* received(type) {
  let pending = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE()) {
      const end = 4 + pending.readUInt32BE();
      yield type.decode(pending.subarray(4, end));
      pending = pending.subarray(end);
    }
  }
}

export function send(type, message) {
  const bytes = type.encode(type.fromPartial(message)).finish();
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  process.stdout.write(Buffer.concat([length, bytes]));
}
