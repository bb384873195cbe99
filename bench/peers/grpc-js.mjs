// Bare grpc-js on a ts-proto definition, so that it has the same codec as Wirebeat.
import { credentials, makeGenericClientConstructor, Server, ServerCredentials } from "@grpc/grpc-js";

const serializer = (type) => (message) => {
  const bytes = type.encode(message).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
};

function serviceOf({ fullName, methods }) {
  const methodOf = ({ name, requestType, requestStream, responseType, responseStream }) => ({
    path: `/${fullName}/${name}`,
    requestStream,
    responseStream,
    requestSerialize: serializer(requestType),
    requestDeserialize: (bytes) => requestType.decode(bytes),
    responseSerialize: serializer(responseType),
    responseDeserialize: (bytes) => responseType.decode(bytes),
  });
  return Object.fromEntries(Object.entries(methods).map(([key, method]) => [key, methodOf(method)]));
}

/** Resolves to its port. */
export function serveGrpcJs(definition, handlers) {
  const server = new Server();
  server.addService(serviceOf(definition), handlers);
  return new Promise((resolve, reject) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, port) =>
      error ? reject(error) : resolve(port),
    ),
  );
}

export const grpcJsClient = (definition, address) =>
  new (makeGenericClientConstructor(serviceOf(definition)))(address, credentials.createInsecure());
