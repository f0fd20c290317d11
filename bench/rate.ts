/** Calls per second over `ms`, from `callers` loops that each wait for one call before the next. */
export async function rate(
  callers: number,
  ms: number,
  call: (caller: number) => Promise<unknown>,
): Promise<number> {
  const started = performance.now();
  let calls = 0;
  const loop = async (_: unknown, caller: number): Promise<void> => {
    for (; performance.now() - started < ms; calls++) await call(caller);
  };
  await Promise.all(Array.from({ length: callers }, loop));
  return calls / ((performance.now() - started) / 1000);
}
