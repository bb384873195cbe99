import { posix } from "node:path";

export const IMPORT_EXTENSIONS = ["js", "ts", "none"] as const;
export type ImportExtension = (typeof IMPORT_EXTENSIONS)[number];

/** Where a file's module goes: shop/v1/shop.ts for shop/v1/shop.proto. */
export function modulePathOf(fileName: string): string {
  const parts = fileName.replace(/\.proto$/i, "").split("/");
  if (parts.some((part) => /^\.{0,2}$/.test(part))) {
    throw new Error(`${fileName} is not a plain path from an import root; give --import-path a folder above it`);
  }
  // An import is a URL to one loader and a path to another, and a name with ".d." would be a file of declarations.
  return `${parts.join("/").replace(/[^\p{L}\p{M}\p{N}_./@+ -]|\.(?=d(\.[^/]*)?$)/gu, "_")}.ts`;
}

/** How the module of one file names that of another. */
export function specifierOf(fileName: string, importer: string, extension: ImportExtension): string {
  const path = posix.relative(posix.dirname(`/${modulePathOf(importer)}`), `/${modulePathOf(fileName)}`);
  return `${path.startsWith("../") ? "" : "./"}${path.slice(0, -3)}${extension === "none" ? "" : `.${extension}`}`;
}
