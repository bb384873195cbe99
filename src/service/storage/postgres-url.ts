import { isParameter } from "./postgres-parameters.js";

// As in libpq, the first @ ends the credentials, unless a slash comes before it.
const URL_PARTS = /^\w+:\/\/(?:([^/@]*(?:@[^/?]*)?)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::([^:]*))?$/;
const NOT_A_URL = "that is not a valid URL; percent-encode special characters in the password";

/**
 * Gives what a URL says under the names of libpq's parameters, and checks none of the values. It takes a little more
 * than libpq, where node-postgres does and the meaning is plain: a bare `%` or `@` in a password, or `=` in a value.
 */
export function parsePostgresUrl(url: string): Map<string, string> {
  const [whole, credentials = "", authority = "", path = "", query = ""] = URL_PARTS.exec(withPath(url)) ?? [];
  const listed = authority.split(",").map((each) => HOST_AND_PORT.exec(each));
  if (!whole || listed.includes(null)) throw new Error(NOT_A_URL);
  const [user = "", ...password] = credentials.replace(/%(?![\da-f]{2})/gi, "%25").split(":");
  const parts = {
    user,
    password: password.join(":"),
    host: listed.map((each) => each?.[1] ?? each?.[2]).join(),
    port: listed.map((each) => each?.[3]).join(),
    dbname: path,
  };
  if (!/^[\d,]*$/.test(decode(parts.port))) throw new Error(NOT_A_URL);
  const parameters = new Map<string, string>();
  for (const [name, value] of Object.entries(parts)) if (value) parameters.set(name, decode(value));
  for (const pair of query.split("&").filter(Boolean)) {
    const equals = pair.indexOf("=");
    if (equals === -1) throw new Error("a parameter in the URL has no =; write an & in a value as %26");
    const [name, value] = [decode(pair.slice(0, equals)), pair.slice(equals + 1)];
    // Its place among the others is that of its last value, which is the one that counts.
    parameters.delete(name);
    parameters.set(name, decode(name === "options" ? spaced(value) : value));
  }
  return parameters;
}

/** In `host?password=a@b`, libpq would take all before the @ for a user's name. A slash prevents that. */
function withPath(url: string): string {
  return url.replace(/^(\w+:\/\/[^/@?]*)\?(?=(\w+)=)/, (all, start, name) => (isParameter(name) ? `${start}/?` : all));
}

/** A plus is a plus, except around the `-c` of an option, where the server could make no sense of one. */
function spaced(options: string): string {
  return options.replace(/(?<=(?:^|\+|%20)-c)\+|\+(?=-[c-])/g, " ");
}

function decode(text: string): string {
  try {
    if (!text.includes("%00")) return decodeURIComponent(text);
  } catch {}
  throw new Error(NOT_A_URL);
}
