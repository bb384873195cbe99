// Between Wirebeat's values and the suite's messages, which hold binary metadata as base64 and details as Any.
import { Metadata } from "wirebeat";

export function toMetadata(headers, metadata = new Metadata()) {
  for (const { name, value: values } of headers)
    for (const value of values) metadata.append(name, /-bin$/i.test(name) ? Buffer.from(value, "base64") : value);
  return metadata;
}

const asText = (value) =>
  typeof value === "string" ? value : Buffer.from(value).toString("base64").replace(/=+$/, "");

export function toHeaders(metadata: Metadata) {
  const names = new Set([...metadata].map(([name]) => name));
  return [...names].map((name) => ({ name, value: metadata.getAll(name).map(asText) }));
}

export const toAny = ({ type, value }) => ({ typeUrl: `type.googleapis.com/${type}`, value });

export const toDetail = ({ typeUrl, value }) => ({ type: typeUrl.split("/").at(-1), value });
