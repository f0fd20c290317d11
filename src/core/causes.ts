/** Whether `error` tells of `reason`. Work that is stopped by a signal throws its reason, or wraps it, as Node does. */
export function isCausedBy(error: unknown, reason: unknown): boolean {
  return error === reason || (reason !== undefined && (error as Error | undefined)?.cause === reason);
}
