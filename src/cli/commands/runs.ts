/** `running` and `interrupt`, for onces and jobs. */
import { createJob, createOnce, type Job, type JobStatus, type Store } from "../../../mod.ts";
import { Exit, UsageError } from "../exit.ts";
import { escaped } from "../output/escape.ts";
import { type Layout, note, printJson, printLine, printList } from "../output/print.ts";
import { timeText } from "../output/time.ts";
import { expectOperands, noteNothing, timeAt, type Work } from "./command.ts";
import { Survey } from "./survey.ts";

const FEATURES = ["once", "job"] as const;

type Feature = (typeof FEATURES)[number];

/** A once has these too. */
type Runs = Pick<Job, "status" | "interrupt">;

interface Run extends JobStatus {
  feature: Feature;
  name: string;
  key: string;
  now: number;
}

const open = (store: Store, feature: Feature, name: string): Runs =>
  feature === "once" ? createOnce(store, name) : createJob(store, name);

const RUNS: Layout<Run> = {
  head: ["FEATURE", "NAME", "KEY", "STATE", "ATTEMPT", "OWNER", "SINCE"],
  rowsOf: ({ feature, name, key, state, attempts, owner, since, now }) => [
    [feature, name, key, state, attempts, owner, timeText(since, now)],
  ],
  sortKeyOf: ({ feature, name, key }) => `${feature}\0${name}\0${key}`,
};

/** No method lists the names in use, so they are read from the store's keys: `<feature>:<escaped name>:<key>`. */
function unfinished(store: Store, survey: Survey, feature: Feature): AsyncIterable<Run> {
  let last: { name: string; runs: Runs } | undefined;
  return survey.over(`${feature}:`, async (rest) => {
    const [, storedName, key] = /^([^:]+):(.+)$/s.exec(rest) ?? [];
    if (!storedName || !key) return undefined;
    const name = storedName.replaceAll("%003a", ":").replaceAll("%0025", "%");
    if (last?.name !== name) last = { name, runs: open(store, feature, name) };
    const status = await last.runs.status(key);
    if (status.state !== "running" && status.state !== "interrupted") return undefined;
    return { feature, name, key, ...status, now: await timeAt(store, `${feature}:${rest}`) };
  });
}

export function running(operands: string[]): Work {
  expectOperands(operands, 0, "running");
  return async (context) => {
    const survey = new Survey(context.store);
    async function* all(): AsyncGenerator<Run> {
      for (const feature of FEATURES) yield* unfinished(context.store, survey, feature);
    }
    if (!(await printList(all(), RUNS, context.options.json)))
      await noteNothing(context, "Found no running once or job");
    return survey.exitCode;
  };
}

export function interrupt(operands: string[]): Work {
  const named = operands.length === 3 ? FEATURES.find((feature) => feature === operands[0]) : undefined;
  expectOperands(operands, named ? 3 : 2, "interrupt [once|job] <name> <key>");
  const [name = "", key = ""] = operands.slice(-2);
  return async (context) => {
    const { store, options } = context;
    const read = async (feature: Feature): Promise<{ feature: Feature } & JobStatus> => ({
      feature,
      ...(await open(store, feature, name).status(key)),
    });
    const statuses = await Promise.all((named ? [named] : FEATURES).map(read));
    // Even if only one is running, the other may be the one that was meant, and have just ended.
    const [run, other] = statuses.filter(({ state }) => state !== "idle");
    if (run && other) {
      throw new UsageError(
        `Both a once (${run.state}) and a job (${other.state}) have that name and key. Say which: interrupt once|job <name> <key>`,
      );
    }
    if (!run || !(await open(store, run.feature, name).interrupt(key))) {
      if (options.json) await printJson({ interrupted: false });
      if (!run) return noteNothing(context, "Nothing was interrupted: that key is unknown");
      await note("Nothing was interrupted: that key is not running");
      return Exit.nothing;
    }
    const { feature, attempts, owner, since } = run;
    const what = `attempt ${attempts} of ${feature} "${escaped(name)}" for "${escaped(key)}"`;
    await (options.json
      ? printJson({ interrupted: true, feature, name, key, attempts, owner, since })
      : printLine(
          `Interrupted ${what}${owner ? ` on ${owner}` : ""}. Its signal aborts at its next renewal.`,
        ));
    return Exit.done;
  };
}
