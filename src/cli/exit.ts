/** How the command ends. */

export const Exit = { done: 0, nothing: 1, usage: 2, failed: 3 } as const;

export type ExitCode = (typeof Exit)[keyof typeof Exit];

/** Its message never repeats an argument, as any of them may be a URL with a password. */
export class UsageError extends Error {}

/** The store could not be opened. The `cause` is a client's own error. */
export class OpenError extends Error {}
