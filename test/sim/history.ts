// The checks that every history must pass.
import { all, CAPACITY, type Check, clientOf, type Event } from "./events.ts";
import { progressChecks } from "./progress.ts";

export type { Event };

/** Each lease, from when it first counted itself valid until it let go or its last known term ended. */
function holds(history: Event[]): (Event & { type: "held" })[] {
  const leases = new Map<string, Event & { type: "held" }>();
  for (const event of all(history, "held")) {
    const first = leases.get(event.lease) ?? event;
    leases.set(event.lease, { ...first, until: Math.max(first.until, event.until) });
  }
  for (const { lease, at } of all(history, "left")) {
    const hold = leases.get(lease);
    if (hold) hold.until = Math.min(hold.until, at);
  }
  return [...leases.values()];
}

/** The library follows a date that leaps ahead, so the terms of such a client may end early. */
function leapersIn(history: Event[]): Set<string> {
  return new Set(all(history, "fault").flatMap(({ kind, client }) => (kind === "leap" ? [client] : [])));
}

/** Each run of a tick, with its end if it had one. */
function tickRuns(history: Event[]) {
  const ends = new Map(all(history, "tick ended").map((end) => [end.run, end]));
  return all(history, "tick began").map((run) => ({ ...run, end: ends.get(run.run) }));
}

export const checks = {
  *capacity(history) {
    const leases = holds(history);
    for (const { lock, at } of leases) {
      const inside = leases.filter((other) => other.lock === lock && other.at <= at && at < other.until);
      const weight = inside.reduce((sum, other) => sum + other.weight, 0);
      if (weight > (CAPACITY[lock] as number))
        yield `${inside.map(({ lease }) => lease)} held the ${lock} at ${at}`;
    }
  },

  *fences(history) {
    const leases = holds(history);
    for (const later of leases) {
      // Holders of a semaphore overlap, so only one that held before another asked was surely granted first.
      const granted = later.lock === "mutex" ? later.at : later.asked;
      const wrong = leases.find(
        (other) =>
          other !== later &&
          other.lock === later.lock &&
          (other.fence === later.fence || (other.at < granted && other.fence > later.fence)),
      );
      if (wrong) yield `${later.lease} got fence ${later.fence} after ${wrong.lease} got ${wrong.fence}`;
    }
  },

  *"fenced updates"(history) {
    const seen = new Map<string, number>();
    let [balance, highest, accepted] = [0, 0, 0];
    for (const { type, lease, fence } of all(history, "read", "write").sort((a, b) => a.at - b.at)) {
      if (fence < highest) continue;
      highest = fence;
      if (type === "read") seen.set(lease, balance);
      else [balance, accepted] = [(seen.get(lease) as number) + 1, accepted + 1];
    }
    if (balance !== accepted) yield `${accepted} writes were accepted, and the balance is ${balance}`;
  },

  *deletes(history) {
    const replacements = all(history, "replaced");
    const setsById = new Map(all(history, "replaced", "set failed").map((event) => [event.id, event.at]));
    for (const { client, key, value, bound, asked } of all(history, "served")) {
      const born = typeof value === "number" ? value : (setsById.get(value) ?? Infinity);
      const replacement = replacements.find(
        (event) =>
          born < event.asked &&
          event.at + (event.client === client ? 0 : bound) < asked &&
          event.keys.includes(key),
      );
      if (replacement)
        yield `${client} asked for ${key} at ${asked} and got ${value}, replaced at ${replacement.at}`;
    }
  },

  *totals(history) {
    const outcomes = new Map(all(history, "added", "not added").map(({ id, type }) => [id, type]));
    const sum = (outcome: string | undefined): number =>
      all(history, "adding").reduce(
        (total, { id, delta }) => total + (outcomes.get(id) === outcome ? delta : 0),
        0,
      );
    const batches = new Map<string, number>();
    for (const { batchId, delta } of all(history, "flushed")) {
      if ((batches.get(batchId) ?? delta) !== delta) yield `batch ${batchId} came with two deltas`;
      batches.set(batchId, delta);
    }
    const [flushed, sure, unknown] = [
      [...batches.values()].reduce((a, b) => a + b, 0),
      sum("added"),
      sum(undefined),
    ];
    if (flushed < sure || flushed > sure + unknown)
      yield `${flushed} was flushed, of ${sure} and maybe ${unknown} more`;
  },

  *numbers(history) {
    const kept = new Set<number>();
    for (const { number } of all(history, "numbered")) {
      if (kept.has(number)) yield `${number} was given out twice`;
      kept.add(number);
    }
  },

  *items(history) {
    const found = new Set(all(history, "handled", "dead").flatMap(({ items }) => items));
    for (const item of all(history, "enqueued").flatMap(({ items }) => items))
      if (!found.has(item)) yield `${item} was lost`;
  },

  *results(history) {
    const worked = new Set(all(history, "worked").map(({ run }) => run));
    const results = new Map<string, string>();
    for (const { key, run } of all(history, "result")) {
      if (!worked.has(run)) yield `${key} gave the result of ${run}, which has none`;
      if ((results.get(key) ?? run) !== run)
        yield `${key} gave the results of ${results.get(key)} and of ${run}`;
      results.set(key, run);
    }
  },

  /** A key runs again only after a throw or a lapsed lease, and never once a caller has had its result. */
  *reruns(history) {
    const runs = all(history, "began");
    const declined = new Map(all(history, "declined").map(({ run, at }) => [run, at]));
    const results = all(history, "result");
    for (const later of runs) {
      const { key, run, at } = later;
      if (results.some((result) => result.key === key && result.at < later.asked))
        yield `${run} ran ${key} at ${at}, which had a result`;
      for (const earlier of runs.filter(
        (other) => other.key === key && other.run !== run && other.fence <= later.fence,
      )) {
        const mayBeOver = Math.min(declined.get(earlier.run) ?? Infinity, earlier.asked + earlier.term) <= at;
        if (!mayBeOver) yield `${run} ran ${key} at ${at}, while ${earlier.run} had it`;
        if (later.attempt <= earlier.attempt)
          yield `${run} ran ${key} after ${earlier.run}, as attempt ${later.attempt}`;
      }
    }
  },

  /**
   * A call that waited for a run which threw does not run the work itself, and in that run's process it gets the very
   * error. Neither holds once the run's lease may have lapsed.
   */
  *"shared failures"(history) {
    const [runs, shares, leapers] = [all(history, "began"), all(history, "shared"), leapersIn(history)];
    const declined = new Map(all(history, "declined").map(({ run, at }) => [run, at]));
    const waitingSince = new Map(all(history, "waiting").map(({ run, at }) => [run, at]));
    for (const failed of runs) {
      const [client, threw] = [clientOf(failed.run), declined.get(failed.run)];
      if (threw === undefined) continue;
      const isOwn = (call: string): boolean => clientOf(call) === client && !leapers.has(client);
      for (const { run, call, isStored, asked, at } of shares) {
        if (run === failed.run && isStored && isOwn(call) && asked < threw && at < failed.asked + failed.term)
          yield `${call} got a copy of the error of ${run}, in the same process`;
      }
      for (const { key, run, fence, asked, at } of runs) {
        if (key !== failed.key || fence <= failed.fence || at >= failed.asked + failed.term) continue;
        // In the runner's own process, a call counts from its start.
        const since = isOwn(run) ? asked : waitingSince.get(run);
        if ((since ?? Infinity) < threw)
          yield `${run} ran ${key} at ${at}, though it had waited for ${failed.run}, which threw`;
      }
    }
  },

  /** A shared error is one that a run of the key threw. Once the store has it, no later call gets it. */
  *"stale failures"(history) {
    const keys = new Map(all(history, "began").map(({ run, key }) => [run, key]));
    const declined = new Set(all(history, "declined").map(({ run }) => run));
    const shares = all(history, "shared");
    for (const { key, run, asked } of shares) {
      if (keys.get(run) !== key || !declined.has(run))
        yield `${key} gave the error of ${run}, which has none`;
      if (shares.some((other) => other.run === run && other.isStored && other.at < asked))
        yield `a call on ${key} at ${asked} got the error of ${run}, which had ended`;
    }
  },

  /** A tick runs again only with a higher attempt after a throw, or if its last run may have lost its lock. */
  *ticks(history) {
    const [runs, answers, leapers] = [tickRuns(history), all(history, "tick answered"), leapersIn(history)];
    for (const { tick, run, attempt, asked, at } of runs) {
      const answer = answers.find(
        (each) =>
          each.tick === tick && each.at < asked && (each.status === "done" || each.attempt >= attempt),
      );
      if (answer) yield `${run} ran tick ${tick} at ${at}, which was ${answer.status} at ${answer.at}`;
      for (const earlier of runs.filter((other) => other.tick === tick && other.at < at)) {
        const isRetry = earlier.end?.how === "failure" && earlier.end.at <= at && attempt > earlier.attempt;
        if (!isRetry && at < earlier.asked + earlier.term && !leapers.has(clientOf(earlier.run)))
          yield `${run} ran tick ${tick} at ${at} as attempt ${attempt}, after ${earlier.run}`;
      }
    }
  },

  /** However late a tick comes, it is turned away only if it has run. */
  *"missed ticks"(history) {
    const runs = tickRuns(history);
    for (const { tick, attempt, status, at } of all(history, "tick answered")) {
      const hasRun = runs.some(
        ({ end, ...run }) =>
          run.tick === tick && end && end.at <= at && (end.how !== "failure" || run.attempt >= attempt),
      );
      if (!hasRun) yield `attempt ${attempt} of tick ${tick} was ${status} at ${at}, and had not run`;
    }
  },

  progress: (history) => all(history, "stuck").map(({ what }) => `${what} made no progress after the faults`),
  errors: (history) => all(history, "threw").map(({ what }) => what),
} satisfies Record<string, Check>;

export type CheckName = keyof typeof checks | keyof typeof progressChecks;
export type Violations = Partial<Record<CheckName, string>>;

/** The first violation of each check that the history fails. */
export function violations(history: Event[]): Violations {
  return firstViolations(history, checks);
}

/** The same for a simulated history, which must also pass the checks of progress. */
export function simulatedViolations(history: Event[]): Violations {
  return { ...violations(history), ...firstViolations(history, progressChecks) };
}

function firstViolations(history: Event[], those: Record<string, Check>): Violations {
  const found = Object.entries(those).flatMap(([name, check]) => {
    const [first] = check(history);
    return first ? [[name, first]] : [];
  });
  return Object.fromEntries(found);
}
