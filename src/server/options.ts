import type { Interceptor, ServerCall } from "../core/call.js";
import { type Formats, formatRules } from "../core/formats.js";
import type { Logger } from "../core/logger.js";
import {
  aBoolean,
  aDuration,
  aFunction,
  anObject,
  listOf,
  numberFrom,
  oneOf,
  orFalse,
  type Rule,
  shape,
} from "../core/options.js";
import { checkLimits, type Limits } from "./limits.js";
import { checkServerTls, type ServerTlsOptions } from "./tls.js";
import { aRuleValidator, type RuleValidator } from "./validation/rule-check.js";

export interface ServerOptions extends Formats {
  /** What speaks HTTP/2: our own code, or the slower library that most Node servers use. Default: "socket". */
  engine?: "grpc-js" | "socket";
  /** For every listener. Default: none, so calls are in clear text. */
  tls?: ServerTlsOptions | undefined;
  limits?: Partial<Limits>;
  /** These wrap every call, the first outermost. Only health skips them, so that probes always get through. */
  interceptors?: readonly Interceptor<ServerCall>[];
  /**
   * Checks every request against the buf.validate rules in its descriptors. By default there is none, and a service
   * with such rules brings a warning. `false` means none, on purpose.
   *
   * It judges the value that the handler would get, after the interceptors' hooks. Where generated code gives each
   * member of a oneof a property of its own, a request that sets two is refused. A request of over 4 KiB is judged
   * piece by piece, and its status may not list every violation. `max_items` and `max_pairs` are checked before a
   * message's other rules, so give one to any list whose CEL rule is costly.
   */
  validator?: RuleValidator | false | undefined;
  /**
   * Default: JSON lines on standard error. It also hears of a fault in an `onEnd` listener, an audit writer, a span
   * processor or a listener on `call.signal`, none of which changes the call. If the logger itself throws, the line is
   * tried again in plain form, and after that the process gets one warning.
   */
  logger?: Logger;
  /** Sends the text of unexpected exceptions to callers. For development only. Default: false. */
  exposeErrors?: boolean;
  /** Makes a handler's call the `parent` of every call made while handling it. Default: false. */
  propagate?: boolean;
  /** Serves reflection, and `/openapi.json` wherever the server takes HTTP. Default: true. */
  reflection?: boolean;
  /** How long `close` lets running calls finish, in all. Default: 10,000. */
  drainTimeoutMs?: number;
  /** How long `close` reports NOT_SERVING and still takes new calls, so that balancers can notice. Default: 50. */
  drainNoticeMs?: number;
}

export const checkServerOptions: Rule = shape<ServerOptions>({
  engine: oneOf("grpc-js", "socket"),
  ...formatRules,
  validator: orFalse(aRuleValidator),
  tls: checkServerTls,
  limits: checkLimits,
  interceptors: listOf(aFunction),
  logger: anObject,
  exposeErrors: aBoolean,
  propagate: aBoolean,
  reflection: aBoolean,
  drainTimeoutMs: aDuration,
  drainNoticeMs: numberFrom(0, 3_600_000),
});
