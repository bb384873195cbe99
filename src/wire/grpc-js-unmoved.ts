export const UNMOVED_KEY: unique symbol = Symbol.for("wirebeat.unmoved");

/** Among a channel's options, this keeps it on grpc-js under `wirebeat/register`. */
export const UNMOVED: object = { [UNMOVED_KEY]: true };
