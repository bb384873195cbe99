import { type HeaderField, Role } from "./header-field.js";

/** Fields past this are counted and not kept. Either end refuses a call that has them. */
export const MAX_HEADER_LIST_BYTES: number = 64 * 1024;

const REQUIRED = Role.METHOD | Role.SCHEME | Role.PATH;

/** A header list, checked as it is decoded (RFC 9113, sections 8.2 and 8.3). */
export class HeaderList {
  method = "";
  path = "";
  authority = "";
  status = "";
  contentType = "";
  contentLength: string | undefined;
  timeout: string | undefined;
  encoding = "identity";
  acceptEncoding = "";
  grpcStatus: string | undefined;
  size = 0;
  /** Those that are the call's metadata. */
  readonly fields: HeaderField[] = [];
  #pseudo = 0;
  #pastPseudo = false;
  #broken = false;

  get malformedAsRequest(): boolean {
    return this.#broken || (this.#pseudo & ~Role.AUTHORITY) !== REQUIRED || this.path === "";
  }

  get malformedAsResponse(): boolean {
    return this.#broken || this.#pseudo !== Role.STATUS || this.status.length !== 3;
  }

  /** Section 8.1: the same list, taken as trailers. */
  get malformedAsTrailers(): boolean {
    return this.#broken || this.#pseudo !== 0;
  }

  add(field: HeaderField): void {
    const { role, value } = field;
    this.size += field.size;
    if (!field.sound) this.#broken = true;
    if (role >= Role.METHOD && role <= Role.STATUS) {
      if (this.#pastPseudo || this.#pseudo & role) this.#broken = true;
      this.#pseudo |= role;
      if (role === Role.PATH) this.path = value;
      else if (role === Role.METHOD) this.method = value;
      else if (role === Role.AUTHORITY) this.authority = value;
      else if (role === Role.STATUS) this.status = value;
      return;
    }
    this.#pastPseudo = true;
    switch (role) {
      case Role.METADATA:
        if (this.size <= MAX_HEADER_LIST_BYTES) this.fields.push(field);
        break;
      case Role.CONTENT_TYPE:
        this.contentType = value;
        break;
      case Role.CONTENT_LENGTH:
        this.contentLength = value;
        break;
      case Role.TIMEOUT:
        this.timeout = value;
        break;
      case Role.ENCODING:
        this.encoding = value;
        break;
      case Role.ACCEPT_ENCODING:
        this.acceptEncoding = value;
        break;
      case Role.GRPC_STATUS:
        this.grpcStatus ??= value;
        break;
      default:
        if (role !== Role.TE || value !== "trailers") this.#broken = true;
    }
  }
}
