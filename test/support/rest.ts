import { request } from "node:http";
import { collect } from "./toolkit.js";

/** Sends the target and the headers exactly as given, which fetch does not. */
export function send(address: string, line: string, body?: unknown, headers = {}) {
  const [method, path] = line.split(" ");
  const [host, port] = address.split(":");
  const bytes =
    body === undefined || typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body);
  return new Promise<{ status: number; headers: any; bytes: Buffer; text: string; json: any }>((resolve, reject) => {
    const sent = request({ host, port, method, path, headers, agent: false }, (response) =>
      collect<Buffer>(response).then((chunks) => {
        const bytes = Buffer.concat(chunks);
        const text = bytes.toString();
        const isJson =
          text !== "" &&
          !response.headers["content-encoding"] &&
          response.headers["content-type"] === "application/json";
        resolve({
          status: response.statusCode,
          headers: response.headers,
          bytes,
          text,
          get json() {
            return isJson && JSON.parse(text);
          },
        });
      }, reject),
    );
    sent.on("error", reject).end(bytes);
  });
}
