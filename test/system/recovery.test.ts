// A restart and a lost reply, on every client that an adapter accepts. Each runs in a process of its own,
// so that it can be on any runtime. SQLite has no server and no replies: see sqlite.test.ts.
import { describe, expect, inject, test, vi } from "vitest";
import { createLock } from "../../mod.ts";
import type { Runtime } from "../../scripts/runtimes.ts";
import { type Deployment, deployments } from "../adapters/fixtures/deployments.ts";
import type { CallName, Step, StoreName } from "../adapters/fixtures/recovering-client.ts";
import { connect, via } from "../fixtures/clients.ts";
import { deferred, until } from "../fixtures/events.ts";
import { startChild } from "../fixtures/processes.ts";

vi.setConfig({ maxConcurrency: 4 });

interface Client {
  /** Picks the client: see test/fixtures/clients.ts. */
  scheme: string;
  on: keyof typeof deployments;
  runtime: Runtime;
  /** Options for the client. */
  query?: string;
}

const clients: Client[] = [
  { scheme: "redis", on: "Redis", runtime: "node" },
  { scheme: "redis+resp2", on: "Redis", runtime: "node" },
  { scheme: "redis+pool", on: "Redis", runtime: "node" },
  { scheme: "redis+cluster", on: "Redis Cluster", runtime: "node" },
  { scheme: "redis+sentinel", on: "Sentinel", runtime: "node" },
  { scheme: "ioredis", on: "Redis", runtime: "node" },
  { scheme: "ioredis+cluster", on: "Redis Cluster", runtime: "node" },
  { scheme: "ioredis+sentinel", on: "Sentinel", runtime: "node" },
  { scheme: "bun", on: "Redis", runtime: "bun" },
  { scheme: "bun", on: "Redis", runtime: "bun 1.4" },
  // What docs/runtimes.md advises before Bun 1.4, whose sockets can miss that they were reset.
  { scheme: "ioredis", on: "Redis", runtime: "bun 1.2", query: "?socketTimeout=1000" },
  { scheme: "ioredis", on: "Redis", runtime: "bun 1.3", query: "?socketTimeout=1000" },
  { scheme: "http", on: "Upstash", runtime: "node" },
  { scheme: "http+1.34", on: "Upstash", runtime: "node" },
  { scheme: "memcached", on: "Memcached", runtime: "node" },
  { scheme: "nats", on: "NATS", runtime: "node" },
  { scheme: "nats+v3", on: "NATS", runtime: "node" },
  { scheme: "postgres", on: "Postgres", runtime: "node" },
  { scheme: "postgres+js", on: "Postgres", runtime: "node" },
  { scheme: "postgres+bun", on: "Postgres", runtime: "bun" },
].filter(({ runtime }) => inject("runtimes").includes(runtime));

type Outcome = { value?: unknown; error?: { name: string; text: string } };
type Call = (step: Step, name: string, store?: StoreName) => Promise<Outcome>;

const rightAnswers = (name: string): Record<CallName, unknown> => ({
  get: `the value of ${name}`,
  setNX: false,
  compareAndSwap: false,
  tryAcquire: "busy",
  run: name,
  next: expect.any(Number),
  cache: "kept",
});
const CALLS = Object.keys(rightAnswers("")) as CallName[];

type OnFinished = (work: () => unknown) => void;

function deploy(kind: Client["on"], onFinished: OnFinished): Promise<Deployment> {
  return deployments[kind]((resource) => {
    onFinished(() => resource.stop());
    return resource;
  });
}

async function start(
  { scheme, on, runtime, query = "" }: Client,
  onFinished: OnFinished,
): Promise<{ deployment: Deployment; call: Call }> {
  const deployment = await deploy(on, onFinished);
  const script = new URL("../adapters/fixtures/recovering-client.ts", import.meta.url);
  const child = startChild(script, { url: via(scheme, deployment.url) + query }, runtime);
  onFinished(() => child.signal("SIGKILL"));
  const call: Call = async (step, name, store = "patient") => {
    const id = crypto.randomUUID();
    child.send({ id, step, name, store });
    const { value, error } = await child.waitFor((message) => message.id === id);
    return error ? { error } : { value };
  };
  return { deployment, call };
}

async function prepare(call: Call, name: string): Promise<void> {
  expect(await call("prepare", name)).toEqual({});
}

/** Makes every call at once. The sequence must give `number`, if that is known. */
async function expectAllToWork(call: Call, name: string, number: unknown): Promise<void> {
  const outcomes = await Promise.all(CALLS.map(async (step) => [step, await call(step, name)]));
  const answers = Object.entries({ ...rightAnswers(name), next: number });
  expect(outcomes, name).toEqual(answers.map(([step, value]) => [step, { value }]));
}

/** A call that meets a fault may fail, but may not be wrong. A cache that cannot read its store misses. */
function expectRightOrFailed({ step, name, value, error }: Outcome & { step: CallName; name: string }): void {
  if (error) expect(error, `${step} ${name}`).toMatchObject({ name: "StoreError" });
  else if (step !== "cache" || value !== "missed")
    expect(value, `${step} ${name}`).toEqual(rightAnswers(name)[step]);
}

/** Makes a call that may meet a fault. */
const risk = async (call: Call, step: CallName, name: string) => ({
  step,
  name,
  ...(await call(step, name, "usual")),
});

/** Waits for the client to connect again. It only reads, so the lock's and the swap's scripts stay unsent. */
const untilConnected = (call: Call) => until(async () => !(await call("probe", "", "hasty")).error);

describe.concurrent.each(clients)("$scheme on $on, under $runtime", (client) => {
  test("gives no wrong answer whichever reply is lost, and then works", async ({ onTestFinished }) => {
    const { deployment, call } = await start(client, onTestFinished);
    await prepare(call, "bystander");
    // From here on, the store sends its scripts by their hashes.
    for (const step of CALLS) expect(await call(step, "bystander", "usual")).not.toHaveProperty("error");
    // Some clients fail a lost call only at its deadline, so these are awaited together at the end.
    const victims: ReturnType<typeof risk>[] = [];
    const bystanders: ReturnType<typeof risk>[] = [];

    /** Makes a call, and loses the reply to its `nth` request if it gets that far. */
    const loseReply = async (step: CallName, nth: number): Promise<"lost" | "finished" | "failed"> => {
      const name = `victim-${victims.length}-${step}`;
      await prepare(call, name);
      const lost = deferred<"lost">();
      const callOffs = deployment.proxies.map((proxy) =>
        proxy.loseReply(name, nth, () => lost.resolve("lost")),
      );
      const victim = risk(call, step, name);
      victims.push(victim);
      const ending = await Promise.race([
        lost.promise,
        victim.then(({ error }) => (error ? "failed" : "finished")),
      ]);
      for (const callOff of callOffs) callOff();
      if (ending === "lost") bystanders.push(...CALLS.map((other) => risk(call, other, "bystander")));
      await untilConnected(call);
      return ending;
    };
    for (const step of CALLS) {
      let repliesLost = 0;
      // A call can fail before it gets that far, by sharing a clock reading that an earlier cut has lost.
      await until(async () => {
        const ending = await loseReply(step, repliesLost + 1);
        if (ending === "lost") repliesLost++;
        return ending === "finished";
      }, 120_000);
      expect(repliesLost, step).toBeGreaterThan(0);
    }

    for (const outcome of await Promise.all([...victims, ...bystanders])) expectRightOrFailed(outcome);
    for (const { step, name, value, error } of await Promise.all(victims)) {
      if (step !== "next") continue;
      // The call took one number or, if it failed, perhaps none. It never took two.
      const possible = error ? ["failed 1", "failed 2"] : ["1 2"];
      expect(possible).toContain(`${value ?? "failed"} ${(await call("next", name)).value}`);
    }
    await expectAllToWork(call, "bystander", expect.any(Number));
  });

  test("works after a restart, and after whatever else its server forgets", async ({ onTestFinished }) => {
    const { deployment, call } = await start(client, onTestFinished);
    const { faults, losesData } = deployment;
    for (const [name, fault] of Object.entries(faults)) {
      await Promise.all([prepare(call, name), prepare(call, `during-${name}`)]);
      await expectAllToWork(call, name, 1);
      let during: ReturnType<typeof risk>[] = [];
      await fault(() => {
        during = CALLS.map((step) => risk(call, step, `during-${name}`));
      });
      await untilConnected(call);
      if (losesData) await prepare(call, name);
      await expectAllToWork(call, name, losesData ? 1 : 2);
      const outcomes = await Promise.all(during);
      if (!losesData) for (const outcome of outcomes) expectRightOrFailed(outcome);
    }
  });
});

test.for(clients.filter(({ on }) => on === "Upstash").map(({ scheme }) => scheme))(
  "on Upstash through %s, a lost script fails no call that shares its request",
  async (scheme, { onTestFinished }) => {
    const { url, faults } = await deploy("Upstash", onTestFinished);
    const store = (await connect(via(scheme, url))).store({ requestTimeout: "20s" });
    const lock = createLock(store, "lock");
    const takeTurn = () => lock.run(() => "ran");
    // Whichever call comes first after the flush, the server then has some scripts and lacks others.
    for (const [round, callFirst] of [takeTurn, () => store.get("key"), takeTurn].entries()) {
      await store.set("key", "old");
      await faults["script-flush"](() => {});
      await callFirst();
      const together = [
        store.setNX(`free-${round}`, "new"),
        store.compareAndSwap("key", "old", "new"),
        takeTurn(),
      ];
      expect(await Promise.all(together)).toEqual([true, true, "ran"]);
    }
  },
);
