/** An error as one line, with no stack and none of its fields, which can hold a URL or a command. */
import { LimitError, OncelyError } from "../../mod.ts";
import { Exit, type ExitCode, OpenError, UsageError } from "./exit.ts";
import { withoutPasswordOf } from "./output/passwords.ts";
import type { Target } from "./target.ts";

export function describeFailure(error: unknown, target: Target | undefined): string {
  if (error instanceof UsageError) return `${error.message}. See oncely --help`;
  const wordsOf = (foreign: unknown): string => {
    // A connection that was tried on several addresses fails with a code and no message.
    const { message, code } = Object(foreign);
    return withoutPasswordOf(target, `${message || code || foreign}`);
  };
  if (!(error instanceof OpenError || error instanceof OncelyError)) return wordsOf(error);
  return error.cause ? `${error.message}: ${wordsOf(error.cause)}` : error.message;
}

/** A limit is that on the length of a name or a key. */
export function exitCodeOf(error: unknown): ExitCode {
  return error instanceof UsageError || error instanceof LimitError ? Exit.usage : Exit.failed;
}
