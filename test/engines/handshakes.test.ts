import { test } from "vitest";
import { expectHandshakes } from "../support/handshakes.js";

test("no end of a TLS handshake ends the process, and each names its cause on both sides", () =>
  expectHandshakes(process.execPath));
