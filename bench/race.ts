// oncely against one rival, in alternating rounds. A child program runs the races, and says each result.
import { interleave, median } from "./report.ts";

/** Calls per second, and the median of their ratio per round. */
export interface Race {
  label: string;
  ours: number;
  theirs: number;
  ratio: number;
}

export type Call = (caller: number) => Promise<unknown>;

interface Rounds {
  callers: number;
  warmUps: number;
  rounds: number;
  roundMs: number;
}

/** Calls per second, from `callers` loops that each wait for one call before the next. */
export async function rate(
  call: Call,
  { callers, roundMs }: Pick<Rounds, "callers" | "roundMs">,
): Promise<number> {
  const started = performance.now();
  let calls = 0;
  const loop = async (_: unknown, caller: number): Promise<void> => {
    for (; performance.now() - started < roundMs; calls++) await call(caller);
  };
  await Promise.all(Array.from({ length: callers }, loop));
  return calls / ((performance.now() - started) / 1000);
}

export async function race(label: string, ourCall: Call, theirCall: Call, plan: Rounds): Promise<Race> {
  const contenders = { ours: () => rate(ourCall, plan), theirs: () => rate(theirCall, plan) };
  await interleave(contenders, plan.warmUps);
  const { ours = [], theirs = [] } = await interleave(contenders, plan.rounds);
  const ratio = median(ours.map((each, round) => each / Number(theirs[round])));
  return { label, ours: median(ours), theirs: median(theirs), ratio };
}
