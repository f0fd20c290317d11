/** What each feature's calls mean, going by their public arguments and results. One that is not here is not reported. */
import type { Feature } from "../store/monitor.ts";

/** The fields of a result that tell how a call went. */
export interface Result {
  status?: string;
  allowed?: boolean;
  acquired?: boolean;
}

export interface Operation {
  /** Which argument is the user's work. */
  workAt?: number;
  /** For a call that has succeeded. It gives one of a few words. */
  outcome?(result: Result | undefined, hasWorkBegun: boolean): string | undefined;
  /** Whether it is no call of the user's, but their work itself. */
  isWork?: boolean;
  /** Whether it comes long after the call that set it going, if there was one. It then has a trace of its own. */
  isBackground?: boolean;
  /** Whether the time until its work begins, or else until it ends, is a wait for a lock. */
  takesLock?: boolean;
}

type Outcome = Operation["outcome"];

const ifWorkRan =
  (ran: string, not: string): Outcome =>
  (_, hasWorkBegun) =>
    hasWorkBegun ? ran : not;
const status: Outcome = (result) => result?.status;
const plain = (...names: string[]): Record<string, Operation> =>
  Object.fromEntries(names.map((name) => [name, {}]));

const fetching: Operation = { workAt: 1, outcome: ifWorkRan("loaded", "reused") };
const reading: Operation = { outcome: (result) => (result === undefined ? "missing" : "found") };
const holding: Operation = { takesLock: true, workAt: 0, outcome: ifWorkRan("acquired", "busy") };
const acquiring: Operation = { takesLock: true, outcome: (lease) => (lease ? "acquired" : "busy") };
const taking: Operation = { outcome: (result) => (result?.allowed ? "allowed" : "refused") };
const claiming: Operation = { outcome: (result) => (result?.acquired ? "acquired" : "refused") };
const doneOrReplayed: Outcome = ifWorkRan("done", "replayed");

const OPERATIONS: Record<Feature, Record<string, Operation>> = {
  cache: {
    fetch: fetching,
    fetchMany: fetching,
    wrapped: fetching,
    get: reading,
    ...plain("has", "inspect", "set", "delete", "deleteMany", "deleteTags", "clear"),
  },
  lock: {
    run: holding,
    tryRun: holding,
    acquire: acquiring,
    tryAcquire: acquiring,
    lead: { isWork: true, isBackground: true },
  },
  throttle: {
    take: taking,
    reserve: taking,
    wait: taking,
    run: { workAt: 1, outcome: ifWorkRan("allowed", "refused") },
    ...plain("peek", "refund", "block", "reset"),
  },
  once: {
    run: { workAt: 1, outcome: doneOrReplayed },
    runIn: { workAt: 0, outcome: doneOrReplayed },
    tryRun: { workAt: 1, outcome: status },
    ...plain("status", "interrupt", "forget"),
  },
  job: { run: { workAt: 1, outcome: status }, ...plain("status", "interrupt", "forget") },
  counter: {
    flushBatch: { isWork: true },
    flushInBackground: { isWork: true, isBackground: true },
    ...plain("add", "pending", "flush", "flushDue", "flushAll", "clear"),
  },
  sequence: { run: { workAt: 0 }, ...plain("next", "reserve", "current", "raiseTo", "rewind") },
  queue: { run: { workAt: 1, outcome: status }, ...plain("add", "peek", "dead", "requeue", "discard") },
  claims: { claim: claiming, mark: claiming, ...plain("release", "handOver", "owner", "list") },
  map: {
    fetch: fetching,
    update: { workAt: 1 },
    get: reading,
    entry: reading,
    ...plain("has", "set", "delete", "clear", "size", "first", "last"),
  },
};

/** The feature may be of a later release, which has more of both. */
export function operationOf(feature: Feature, operation: string): Operation | undefined {
  return OPERATIONS[feature]?.[operation];
}
