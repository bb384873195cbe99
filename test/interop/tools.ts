import { resolve } from "node:path";

/** A program that scripts/install-interop-tools.sh installed. */
export const tool = (name: string) => resolve(".tools/bin", name);

/** Each has its own grpcio. Debian's is built on C core 1.51. */
export const PYTHONS = { PyPI: resolve(".tools/python/bin/python"), Debian: "/usr/bin/python3" };

/** It has openpyxl and XlsxWriter. */
export const SPREADSHEET_PYTHON = resolve(".tools/spreadsheets/bin/python");

/** The arguments with which `java` runs one of grpc-java's interop programs, set to start quickly. */
export const javaProgram = (name: string) => [
  "-XX:TieredStopAtLevel=1",
  "-XX:+UseSerialGC",
  "--class-path",
  resolve(".tools/java/*"),
  `io.grpc.testing.integration.${name}`,
];
