/** Finds what the server said in a client's error. */

/** Bounds the walk along `cause`, which can lead in a circle. */
const MAX_WRAPPINGS = 8;

/** The codes that mean something here. Other words in capitals may be a client's own, as in "EVALSHA failed". */
const CODES =
  "ASK|BUSY|CLUSTERDOWN|CROSSSLOT|ERR|LOADING|MASTERDOWN|MISCONF|MOVED|NOAUTH|NOPERM|NOREPLICAS|NOSCRIPT|OOM|READONLY|TRYAGAIN|WRONGPASS|WRONGTYPE";
const REPLY = /* @__PURE__ */ new RegExp(`(?:^|: )((?:${CODES})(?: .*|$))`, "s");
const BARE_CODE = /* @__PURE__ */ new RegExp(`^(?:${CODES})$`);

/** What Redis 6.2 puts before the error of a command in a script. Later versions put the line after it. */
const OLD_SCRIPT_FAILURE =
  /^ERR Error running script \(.*?\): (@user_script:\d+): (?:@user_script: \d+: )?-?(.*)/s;

function replyIn(message: string): string | undefined {
  // A user's text comes after a key's opening brace, if at all, and must not pass for a code.
  const [beforeAnyKey = ""] = message.split("{", 1);
  const reply = REPLY.exec(beforeAnyKey)?.[1];
  const [, line, failure] = OLD_SCRIPT_FAILURE.exec(reply ?? "") ?? [];
  if (failure === undefined) return reply;
  return `${REPLY.exec(failure)?.index === 0 ? "" : "ERR "}${failure} script: on ${line}.`;
}

/**
 * The server's error, from its code up to any key that it quotes. Clients put words of their own in front
 * ("RedisError:", "Command 1 [ evalsha ] failed:"), or wrap the error in another.
 */
export function serverReplyOf(error: unknown): string | undefined {
  let current = error;
  for (let depth = 0; current && depth < MAX_WRAPPINGS; depth++) {
    const { message = current, code, cause } = current as Partial<Error & { code: unknown }>;
    const reply = typeof message === "string" ? replyIn(message) : undefined;
    if (reply) return reply;
    if (typeof code === "string" && BARE_CODE.test(code)) return code;
    current = cause;
  }
  return undefined;
}

/** Whether the server answered with one of `codes`, the word in capitals that starts a Redis error. */
export function hasServerCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(serverReplyOf(error)?.split(" ", 1)[0] ?? "");
}
