import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import { tempDir } from "./toolkit.js";

/** A new certificate authority. */
export function authority() {
  const dir = tempDir();
  let count = 0;
  function make(subject: string, extra: string[]) {
    const [cert, key] = [join(dir, `${++count}.crt`), join(dir, `${count}.key`)];
    const curve = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"];
    const files = ["-keyout", key, "-out", cert];
    execFileSync("openssl", ["req", "-x509", "-nodes", "-days", "2", "-subj", subject, ...curve, ...files, ...extra], {
      stdio: "pipe",
    });
    return { cert, key };
  }
  const root = make(`/CN=${dir.slice(-6)}`, []);
  const issue = (subject = "/CN=server", names = "DNS:localhost,IP:127.0.0.1") =>
    make(subject, [
      "-CA",
      root.cert,
      "-CAkey",
      root.key,
      "-addext",
      `subjectAltName=${names}`,
      "-addext",
      "basicConstraints=CA:FALSE",
    ]);
  /** Only `openssl ca` takes dates in every version. */
  function issueExpired() {
    const { cert, key } = issue();
    const [config, index, expired] = ["ca.cnf", "index", `${count}.expired.crt`].map((name) => join(dir, name));
    writeFileSync(index, "");
    writeFileSync(
      config,
      `[ca]\ndefault_ca=own\n[own]\ndatabase=${index}\nnew_certs_dir=${dir}\nrand_serial=yes\ndefault_md=sha256\npolicy=any\ncopy_extensions=copy\n[any]\ncommonName=supplied\n`,
    );
    const request = `${cert}.csr`;
    const openssl = (...args) => execFileSync("openssl", args, { stdio: "pipe" });
    openssl("req", "-new", "-key", key, "-subj", "/CN=old", "-addext", "subjectAltName=IP:127.0.0.1", "-out", request);
    const dates = ["-startdate", "20200101000000Z", "-enddate", "20200102000000Z"];
    const signer = ["-config", config, "-cert", root.cert, "-keyfile", root.key];
    openssl("ca", "-batch", "-notext", ...signer, ...dates, "-in", request, "-out", expired);
    return { cert: expired, key };
  }
  return { ca: root.cert, issue, issueExpired };
}

export const SECRET = "a secret of at least thirty-two bytes";

export function secretFile() {
  const path = join(tempDir(), "secret");
  writeFileSync(path, `${SECRET}\n`);
  return path;
}

export function tokenFor(claims: object = {}, key: any = Buffer.from(SECRET), header = { alg: "HS256" }) {
  return new SignJWT({ sub: "tester", exp: Date.now() / 1000 + 600, ...claims }).setProtectedHeader(header).sign(key);
}

export const bearing = (token: string) => ({ metadata: { authorization: `Bearer ${token}` } });
