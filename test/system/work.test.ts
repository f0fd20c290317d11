// Counters, sequences, queues, jobs and onces in real processes, some of which are killed.
import { describe, expect, it } from "vitest";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { type Child, runtimeFor, startChild } from "../fixtures/processes.ts";

const script = (name: string): URL => new URL(`../work/fixtures/${name}.ts`, import.meta.url);
const freshDatabase = (): string => `${urls.sqlite}/${crypto.randomUUID()}.db`;

const servers = [
  { name: "Redis", url: urls.redis },
  { name: "Upstash", url: urls.upstash },
  { name: "Memcached", url: urls.memcached },
  { name: "NATS", url: `${urls.nats}/${crypto.randomUUID()}` },
  { name: "Postgres", url: urls.postgres },
  { name: "SQLite", url: freshDatabase() },
];

// biome-ignore lint/suspicious/noExplicitAny: each field has its own type
function said(children: Child[], field: string): any[] {
  return children.flatMap(({ messages }) => messages.flatMap((message) => message[field] ?? []));
}

describe.each(servers)("on $name", ({ url }) => {
  it.concurrent("killed processes lose no acknowledged add or item, repeat no number, and leave no job or once running", async () => {
    const prefix = freshPrefix();
    const start = (who: number, hangsIn: string[] = []): Child =>
      startChild(script("worker"), { url, prefix, who, hangsIn }, runtimeFor(url));
    const progress = async (child: Child, turns: number): Promise<void> => {
      for (const field of ["added", "number", "enqueued"]) {
        const goal = said([child], field).length + turns;
        await child.waitFor(
          (message) => message === child.messages.at(-1) && said([child], field).length >= goal,
        );
      }
    };

    // One dies inside all four of the user's functions, and one wherever it happens to be.
    const places = ["flush", "handle", "job", "once"];
    const survivors = [start(0), start(1)];
    await progress(survivors[0] as Child, 1);
    const [hung, busy] = [start(2, places), start(3)] as [Child, Child];
    await Promise.all([
      Promise.all(places.map((place) => hung.waitFor(({ hanging }) => hanging === place))).then(() =>
        hung.signal("SIGKILL"),
      ),
      progress(busy, 10).then(() => busy.signal("SIGKILL")),
    ]);
    await Promise.all(survivors.map((child) => progress(child, 10).then(() => child.send("stop"))));
    const fleet = [...survivors, hung, busy];
    await Promise.all(fleet.map((child) => child.ended));

    const keys = [...new Set(said(fleet, "adding"))];
    const deadCharge = said([hung], "charging").at(-1);
    const last = startChild(
      script("finisher"),
      { url, prefix, keys, deadJob: "2", deadCharge },
      runtimeFor(url),
    );
    await last.ended;
    const all = [...fleet, last];

    const batches = new Map<string, { key: string; delta: number }>();
    for (const batch of said(all, "batch")) {
      expect(batches.get(batch.batchId) ?? batch).toEqual(batch);
      batches.set(batch.batchId, batch);
    }
    expect(said(all, "batch").length).toBeGreaterThan(batches.size);
    for (const key of keys) {
      const times = (field: string): number => said(fleet, field).filter((each) => each === key).length;
      const total = [...batches.values()].reduce(
        (sum, batch) => sum + (batch.key === key ? batch.delta : 0),
        0,
      );
      // Only a killed process can have an add that was sent and not acknowledged, and at most one.
      expect(total).toBeGreaterThanOrEqual(times("added"));
      expect(total).toBeLessThanOrEqual(times("adding"));
    }

    const numbers = said(all, "number");
    expect([new Set(numbers).size, Math.min(...numbers)]).toEqual([numbers.length, 101]);
    for (const child of fleet)
      expect(said([child], "number")).toEqual(said([child], "number").sort((a, b) => a - b));

    const handled = new Set(said(all, "handled"));
    expect(said(fleet, "enqueued").filter((item) => !handled.has(item))).toEqual([]);
    expect(said([last], "job")).toEqual(["interrupted", "done"]);
    expect(said([last], "attempt")).toEqual([2]);
  });

  it.concurrent("a SQLite table counts each add once, with the flusher killed at each step in turn", async () => {
    const shared = { url, prefix: freshPrefix(), databaseUrl: freshDatabase() };
    const steps = ["added", "taken", "written", "committed", "finished"];
    const flushers: Child[] = [];
    for (const [at, diesAt] of [...steps, "never"].entries()) {
      const flusher = startChild(script("flusher"), { ...shared, adds: 10 ** at, diesAt }, "bun");
      flushers.push(flusher);
      await flusher.ended;
    }
    expect(said(flushers, "diedAt")).toEqual(steps);
    expect(said(flushers, "delta")).toEqual([11, 11, 11, 11, 111_100]);
    expect(new Set(said(flushers, "batchId")).size).toBe(2);
    expect(said(flushers, "views")).toEqual([111_111]);
  });
});

describe.each(["node", "bun", "deno"] as const)(
  "on %s, a script that adds on the memory store and ends",
  (runtime) => {
    it.concurrent.for<[string, string, unknown[]]>([
      ["flushes, with one listener for all its handles", "plain", [{ listeners: 1 }, { a: 50 }]],
      ["has no listener left once its timer has flushed", "flushed", [{ a: 1 }]],
      ["flushes what was not due at its flushDue", "worker", [{ a: 1 }]],
      ["flushes through a wrapper of the store", "wrapped", [{ a: 1 }]],
      ["does not flush with a delay of Infinity", "manual", []],
      [
        "tries a flush that throws once",
        "failing",
        ["tried", { logged: 'Counter "views" failed to flush:' }],
      ],
      ["flushes what a flush adds to another counter", "chained", [{ total: 3 }]],
      ["ends though each flush adds again", "circular", [{ logged: "A counter's last adds are lost:" }]],
    ])("%s", async ([, name, messages]) => {
      const child = startChild(script("last-adds"), name, runtime);
      await child.ended;
      expect(child.messages).toEqual(messages);
    });
  },
);
