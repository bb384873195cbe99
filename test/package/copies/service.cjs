const codec = {
  requestSerialize: (text) => Buffer.from(text),
  requestDeserialize: String,
  responseSerialize: (text) => Buffer.from(text),
  responseDeserialize: String,
};

exports.definition = {
  say: { path: "/t.Echo/Say", requestStream: false, responseStream: false, ...codec },
  chat: { path: "/t.Echo/Chat", requestStream: true, responseStream: true, ...codec },
};

/** Whose channel a call came by, and the credentials that it brought. */
exports.sawOf = ({ metadata }) =>
  [
    /grpc-node-js/.test(metadata.get("user-agent")) ? "grpc-js" : "wirebeat",
    ...metadata.get("authorization"),
    ...metadata.get("signature"),
  ].join(" ");
