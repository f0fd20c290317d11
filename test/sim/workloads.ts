// What a client does with each feature. The simulation and the chaos runs share it.
import type * as oncely from "../../mod.ts";
import { CAPACITY, type Event } from "./events.ts";

/** The times that a workload gives to its feature. */
export interface Terms {
  ttl: number;
  heartbeat: number;
  /** That of a wait for a lock. */
  timeout: number;
  longestWork: number;
  /** How many calls a client has under way at once. */
  callers: number;
  /** Whether every call on a lock has an id, by which it can be found in the server's records. */
  namesCalls: boolean;
}

/** Terms that run out all the time, which is when safety is at stake. */
export const SHORT_TERMS: Terms = {
  ttl: 1000,
  heartbeat: 900,
  timeout: 2000,
  longestWork: 1500,
  callers: 2,
  namesCalls: false,
};

export interface Client {
  name: string;
  library: typeof oncely;
  store: oncely.Store;
  /** Default: `SHORT_TERMS`. */
  terms?: Terms;
  /** The true time, which the library never sees. */
  time(): number;
  random(): number;
  sleep(ms: number): Promise<void>;
  record(event: Event): void;
}

interface Workload {
  /** One operation, picked at random. `id` is unique. */
  step(id: string): Promise<unknown>;
  /** Uses the feature once the faults are over, and empties it. It is called until it returns true. */
  settle(id: string): Promise<unknown>;
  /** How long the timeouts and the work of one operation may take. */
  limit: number;
}

const CACHE_TTL = 1000;
/** The default `loadTimeout`, and the two load leases for which a fetch may wait beyond it. */
const LONGEST_FETCH = 40_000;
const STALENESS = 300;
/** Longer than any heartbeat, deadline and receipt that the faults can leave behind, together. A term comes on top. */
const PATIENCE = 44_000;

class WorkFailed extends Error {}

const ignore = (): void => {};

const pick = <T>({ random }: Client, ...choices: T[]): T =>
  choices[Math.floor(random() * choices.length)] as T;
const termsOf = ({ terms = SHORT_TERMS }: Client): Terms => terms;
/** Mostly brief; now and then longer than a heartbeat or a short term. */
const work = (client: Client): Promise<void> =>
  client.sleep(client.random() * (client.random() < 0.05 ? termsOf(client).longestWork : 30));
const workOrFail = (client: Client, { failureRate = 0.15, message = "" } = {}): Promise<void> =>
  work(client).then(() =>
    client.random() < failureRate ? Promise.reject(new WorkFailed(message)) : undefined,
  );

function locking(client: Client, kind: "mutex" | "semaphore"): Workload {
  const { library, store, time, record, name } = client;
  const { ttl, heartbeat, timeout, longestWork, namesCalls } = termsOf(client);
  const options = { ttl, heartbeat, timeout };
  const lock: oncely.Lock =
    kind === "mutex"
      ? library.createLock(store, kind, options)
      : library.createSemaphore(store, kind, { ...options, limit: CAPACITY[kind] as number });

  const step = async (lease: string, way = pick(client, "run", "run", "try", "named")): Promise<unknown> => {
    const asked = time();
    const weight = kind === "mutex" ? 1 : pick(client, 1, 1, 2, 3);
    const call = { ...(kind === "semaphore" && { weight }), ...(namesCalls && { id: lease }) };
    let isWaiting = way !== "try";
    const endWait = (outcome: (Event & { type: "waited" })["outcome"]): void => {
      if (isWaiting)
        record({
          type: "waited",
          client: name,
          lock: kind,
          lease,
          weight,
          timeout,
          outcome,
          asked,
          at: time(),
        });
      isWaiting = false;
    };
    const letGo = (): void => record({ type: "let go", lease, at: time() });
    const giveUp = (error: unknown): never => {
      if (error instanceof library.LockTimeoutError) endWait("timed out");
      else endWait(error instanceof library.StoreError ? "store failed" : "served");
      letGo();
      throw error;
    };
    const note = (fence: number, at: number, left: number): void => {
      if (left > 0) record({ type: "held", lock: kind, lease, weight, fence, asked, at, until: at + left });
    };
    const deposit = async (held: oncely.Lease): Promise<true> => {
      const { fence } = held;
      endWait("served");
      note(fence, time(), held.expiresIn);
      if (kind === "mutex") record({ type: "read", lease, fence, at: time() });
      await work(client);
      if (kind === "mutex") record({ type: "write", lease, fence, at: time() });
      note(fence, time(), held.expiresIn);
      record({ type: "left", lease, at: time() });
      return true;
    };
    if (way !== "named") {
      const result = await (way === "run" ? lock.run(deposit, call) : lock.tryRun(deposit, call)).catch(
        giveUp,
      );
      letGo();
      return result;
    }

    // A fixed term, renewed by name after it may have ended, as another request would.
    const held = await lock.acquire({ ...call, id: lease, keepAlive: false }).catch(giveUp);
    endWait("served");
    const at = time();
    const left = held.expiresIn;
    note(held.fence, at, left);
    await client.sleep(client.random() < 0.3 ? 0.8 * longestWork : 10);
    const renewing = time();
    if ((await lock.renew(lease)) && left > 0) note(held.fence, renewing, ttl);
    await work(client);
    record({ type: "left", lease, at: time() });
    if (client.random() < 0.5) return held.release().finally(letGo);
    // Nothing is kept for a name, so a release by name that fails is its caller's to repeat.
    return lock.release(lease).then(letGo);
  };
  return { step, settle: (id) => step(id, "run"), limit: timeout + 2 * longestWork };
}

function caching(client: Client): Workload {
  const { library, store, time, record, name } = client;
  const bound = pick(client, 0, STALENESS);
  const cache = library.createCache<number | string>(store, "cache", {
    ttl: 2 * CACHE_TTL,
    staleWhileRevalidate: pick(client, 0, CACHE_TTL),
    staleIfError: CACHE_TTL,
    // Without a listener, the faults would be written to the console.
    onEvent() {},
    coolDown: bound,
    local: bound > 0 && { ttl: bound },
  });
  const keys = ["a", "b"];

  const step = async (
    id: string,
    way = pick(client, "fetch", "fetch", "fetch", "get", "get", "set", "delete", "tag", "clear"),
  ) => {
    const key = pick(client, ...keys);
    const asked = time();
    const load = async (): Promise<number> => {
      const began = time();
      await workOrFail(client);
      return began;
    };
    if (way === "fetch" || way === "get") {
      const value = await (way === "get" ? cache.get(key) : cache.fetch(key, load, { tags: [key] }));
      if (value !== undefined) record({ type: "served", client: name, key, value, bound, asked });
      return value;
    }
    const giveUp = (error: unknown): never => {
      record({ type: "set failed", id, at: time() });
      throw error;
    };
    if (way === "set")
      await cache.set(key, id, { tags: [key], ttl: pick(client, 2, 2, 60) * CACHE_TTL }).catch(giveUp);
    else
      await (way === "delete" ? cache.delete(key) : way === "tag" ? cache.deleteTags([key]) : cache.clear());
    return record({
      type: "replaced",
      client: name,
      keys: way === "clear" ? keys : [key],
      id,
      asked,
      at: time(),
    });
  };
  // A fetch succeeds without the store, so only a value that is read back shows progress.
  const settle = (id: string) =>
    cache.fetch(id, () => 0).then(async () => (await cache.get(id, { local: false })) === 0);
  return { step, settle, limit: LONGEST_FETCH };
}

function counting(client: Client): Workload {
  const { library, store, record } = client;
  const counter = library.createCounter(store, "counter", {
    delay: 200,
    leaseTtl: termsOf(client).ttl,
    async flush({ batchId, delta }) {
      record({ type: "flushed", batchId, delta });
      await workOrFail(client);
    },
  });
  return {
    async step(id) {
      const delta = pick(client, 1, 2, 5);
      record({ type: "adding", id, delta });
      await counter.add("key", delta).catch((error) => {
        if (!error.outcomeUnknown) record({ type: "not added", id });
        throw error;
      });
      record({ type: "added", id });
    },
    settle: () => counter.flush("key").then(async () => (await counter.pending("key")) === 0),
    // A batch that was left over, and then the sum.
    limit: 2 * termsOf(client).longestWork,
  };
}

function numbering(client: Client): Workload {
  const { timeout, longestWork } = termsOf(client);
  const sequence = client.library.createSequence(client.store, "sequence", {
    init: () => 100,
    leaseTtl: termsOf(client).ttl,
  });
  const keep = (number: number): true => client.record({ type: "numbered", number }) ?? true;
  const insert = (): Promise<true> =>
    sequence.run((number) => workOrFail(client).then(() => keep(number)), { timeout });
  return {
    step: () =>
      pick(
        client,
        () => sequence.next().then(keep),
        () => sequence.reserve(2).then(({ first, last }) => keep(first) && keep(last)),
        insert,
      )(),
    settle: insert,
    limit: timeout + longestWork,
  };
}

function queueing(client: Client): Workload {
  const { library, store, record } = client;
  const queue = library.createBatchQueue(store, "queue", { batchSize: 5, leaseTtl: termsOf(client).ttl });
  const handle = (items: string[]): Promise<void> =>
    workOrFail(client).then(() => record({ type: "handled", items }));
  return {
    async step(id) {
      await (client.random() < 0.5 ? queue.add([id]) : queue.run([id], handle, { drain: false }));
      record({ type: "enqueued", items: [id] });
    },
    async settle() {
      const result = await queue.run([], (items) => record({ type: "handled", items }), { drain: true });
      record({ type: "dead", items: await queue.dead() });
      return result.status === "done";
    },
    limit: termsOf(client).longestWork,
  };
}

/** Every client goes through the same few keys, so most calls are duplicates. */
function charging(client: Client): Workload {
  const { library, store, time, record } = client;
  const { ttl: term, timeout, longestWork } = termsOf(client);
  const once = library.createOnce<string>(store, "once", { leaseTtl: term, timeout });
  const step = async (run: string, key = `${Math.floor(time() / 500) - pick(client, 0, 0, 0, 1, 4)}`) => {
    const asked = time();
    const charge = async ({ attempt, fence }: oncely.OnceContext): Promise<string> => {
      record({ type: "began", key, run, attempt, fence, asked, term, at: time() });
      // The pause gives duplicates the time to arrive.
      const pause = client.sleep(client.random() * 200);
      await workOrFail(client, { failureRate: 0.4, message: run })
        .finally(() => pause)
        .catch((error) => {
          record({ type: "declined", run, at: time() });
          throw error;
        });
      record({ type: "worked", run, at: time() });
      return run;
    };
    const noteShared = (error: Error): never => {
      const isStored = error instanceof library.WorkFailedError;
      const thrower = isStored ? error.message.split("which threw: ")[1] : error.message;
      if (isStored || (error instanceof WorkFailed && thrower !== run))
        record({ type: "shared", key, call: run, run: thrower, isStored, asked, at: time() });
      throw error;
    };
    const runOrWait = async (): Promise<{ value: string }> => {
      const value = once.run(key, charge).catch(noteShared);
      // Calls of one tick get one answer, and only the first can win. So this shows what that call has been told.
      const onAnswer = ({ status }: oncely.OnceResult<string>): unknown =>
        status === "running" && record({ type: "waiting", run, at: time() });
      once.tryRun(key, () => record({ type: "threw", what: `${run} was overtaken` })).then(onAnswer, ignore);
      return { value: await value };
    };
    const result = await (client.random() < 0.8 ? runOrWait() : once.tryRun(key, charge));
    if ("value" in result) record({ type: "result", key, run: result.value, at: time() });
    return "value" in result;
  };
  // The first keys have been through the faults, and the last has a run that meets none.
  return {
    step,
    settle: (id) => step(id, pick(client, "0", "1", "2", "3", "last", "last")),
    limit: timeout + longestWork,
  };
}

/** Every client fires the same ticks: most on time, some long after later ones, and some as retries. */
function ticking(client: Client): Workload {
  const { library, store, time, record } = client;
  const { ttl: term, longestWork } = termsOf(client);
  const [attempts, lockTimeout] = [3, 500];
  const job = library.createJob(store, "job", {
    leaseTtl: term,
    lockTimeout,
    attempts,
    isExpected: (error) => (error as Error).message === "expected",
    onFailed() {},
  });
  /** A tick that finds the job busy comes again, in case its run has died. */
  let busyTick: number | undefined;
  const step = async (run: string): Promise<boolean> => {
    const asked = time();
    const tick = busyTick ?? (Math.floor(asked / 400) - pick(client, 0, 0, 0, 1, 2, 20)) * 400;
    const attempt = pick(client, 1, 1, 1, 2, 3);
    let hasRun = false;
    const send = async (): Promise<void> => {
      hasRun = true;
      record({ type: "tick began", tick, run, attempt, asked, term, at: time() });
      const message = pick(client, "expected", "unexpected");
      await workOrFail(client, { failureRate: 0.4, message }).catch((error) => {
        const isLast = message === "expected" && attempt === attempts;
        record({ type: "tick ended", run, how: isLast ? "last failure" : "failure", at: time() });
        throw error;
      });
      record({ type: "tick ended", run, how: "success", at: time() });
    };
    const { status } = await job.run("key", send, { scheduledAt: tick, attempt });
    busyTick = status === "busy" ? tick : undefined;
    if (status === "busy" || status === "retry") return false;
    // A run's own failure is answered even if the store has yet to hear of it.
    if (status === "done" || !hasRun) record({ type: "tick answered", tick, attempt, status, at: time() });
    return true;
  };
  return { step, settle: step, limit: lockTimeout + longestWork };
}

export const workloads = {
  mutex: (client) => locking(client, "mutex"),
  semaphore: (client) => locking(client, "semaphore"),
  cache: caching,
  counter: counting,
  sequence: numbering,
  queue: queueing,
  once: charging,
  job: ticking,
} satisfies Record<string, (client: Client) => Workload>;

export type Feature = keyof typeof workloads;

/** Has several callers use a feature while `isStormy()`, and then settles it. */
export async function drive(client: Client, feature: Feature, isStormy: () => boolean): Promise<void> {
  const { name, time, record } = client;
  const { ttl, callers } = termsOf(client);
  const { step, settle, limit } = workloads[feature](client);
  let calls = 0;
  const attempt = async (operation: Workload["step"]): Promise<unknown> => {
    const [id, asked] = [`${name}/${feature}/${calls++}`, time()];
    try {
      return await operation(id);
    } catch (error) {
      const isExpected = error instanceof WorkFailed || error instanceof client.library.OncelyError;
      if (!isExpected) record({ type: "threw", what: (error as Error)?.stack ?? `${error}` });
      return undefined;
    } finally {
      record({ type: "settled", client: name, id, limit, asked, at: time() });
    }
  };
  const caller = async (): Promise<void> => {
    while (isStormy()) {
      await attempt(step);
      await client.sleep(client.random() * 300);
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  const deadline = time() + PATIENCE + ttl;
  while (!(await attempt(settle))) {
    if (time() > deadline) return record({ type: "stuck", what: `${name}'s ${feature}` });
    await client.sleep(ttl / 10);
  }
}
