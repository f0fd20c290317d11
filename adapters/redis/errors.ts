/** Bounds the walk along `cause`, which can lead in a circle. */
const MAX_WRAPPINGS = 8;

/**
 * Whether the server answered with `code`, the word in capitals that starts a Redis error. Clients put words
 * of their own in front ("RedisError:", "Command 1 [ evalsha ] failed:"), or wrap the error in another.
 */
export function hasServerCode(error: unknown, code: string): boolean {
  let current = error;
  for (let depth = 0; current && depth < MAX_WRAPPINGS; depth++) {
    const { message = current, code: ownCode, cause } = current as Partial<Error & { code: unknown }>;
    if (ownCode === code || (typeof message === "string" && message.split(/\W+/).includes(code))) return true;
    current = cause;
  }
  return false;
}
