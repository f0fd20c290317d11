/** The longest time, in milliseconds, for which the event loop did not turn while `work` ran. */
export async function longestStall(work: () => Promise<unknown>): Promise<number> {
  let longest = 0;
  let turnedAt = performance.now();
  const onTurn = (): void => {
    longest = Math.max(longest, performance.now() - turnedAt);
    turnedAt = performance.now();
  };
  const timer = setInterval(onTurn, 1);
  await work().finally(() => clearInterval(timer));
  onTurn();
  return longest;
}
