// Records carry no checksum, so damage that leaves a well-formed record, such as a changed digit, is left out.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createClaims, createLock, createThrottle, type Store, StoreError } from "../../mod.ts";
import { SHARDS } from "../../src/claims/machine.ts";
import { shardOf } from "../../src/core/escape.ts";
import { backends } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";

const ODD_VALUES = [null, true, "", "7", [], {}, [null], -1];
const ODD_NUMBERS = ["", "x", "-1", "1.5", "1e3", "nan", "9".repeat(17), "9".repeat(400)];
const kindOf = (value: unknown): string => Object.prototype.toString.call(value);

/** Copies of `node` in which one part has another type, or one field another name. */
function misshapen(node: unknown): unknown[] {
  const replaced = ODD_VALUES.filter((value) => kindOf(value) !== kindOf(node));
  if (typeof node !== "object") return replaced;
  const inside = Object.entries(node).flatMap(([name, child]) => {
    if (Array.isArray(node)) return misshapen(child).map((other) => node.with(Number(name), other));
    const { [name]: _, ...rest } = node;
    return [
      { ...rest, [`${name}_`]: child },
      ...misshapen(child).map((other) => ({ ...rest, [name]: other })),
    ];
  });
  return [...replaced, ...inside];
}

/** Copies of `text` in which one match of `pattern` is replaced. */
const rewritten = (text: string, pattern: RegExp, replacements: string[]): string[] =>
  [...text.matchAll(pattern)].flatMap(({ 0: found, index }) =>
    replacements.map((other) => text.slice(0, index) + other + text.slice(index + found.length)),
  );

function damageTo(stored: string): fc.Arbitrary<string> {
  // A throttle's script ends its record with receipts.
  const record = stored.replace(/(?<=\n;).*/, "");
  const cut = fc.nat(record.length - 1).map((length) => record.slice(0, length));
  const noise = fc
    .tuple(fc.constantFrom("", "1:", "2:"), fc.string({ unit: "binary" }))
    .map((all) => all.join(""));
  if (record[2] === "{") {
    const body = JSON.parse(record.slice(2));
    // Receipts say nothing of who holds, and their length varies from run to run.
    const bodies = misshapen({ ...body, receipts: [] }).map(
      (other) => record.slice(0, 2) + JSON.stringify(other),
    );
    return fc.oneof(cut, noise, { arbitrary: fc.constantFrom(...bodies), weight: 6 });
  }
  const lines = [
    ...rewritten(record, /(?<=[: ])\d+\b/g, ODD_NUMBERS),
    ...rewritten(record, /\s/g, ["", "\t"]),
  ];
  const free = record.split("\n")[0];
  return fc.oneof(
    cut.filter((text) => text !== free),
    noise,
    { arbitrary: fc.constantFrom(...lines), weight: 6 },
  );
}

/** Each takes something for an hour, and resolves to whether it got it. */
const subjects: { name: string; key: string; take(store: Store, who: string): Promise<boolean> }[] = [
  {
    name: "lock",
    key: "lock:key",
    take: async (store, id) => !!(await createLock(store, "key", { ttl: "1h" }).tryAcquire({ id })),
  },
  {
    name: "claim",
    key: `claim:article::${shardOf("A", SHARDS)}`,
    take: async (store, who) =>
      (await createClaims(store, "article", { ttl: "1h" }).claim("A", who)).acquired,
  },
  {
    name: "throttle",
    key: "throttle:mail:key",
    // Each call has a new store, which remembers no refusal.
    take: async (store) =>
      (
        await createThrottle(
          intercept(store, (_, send) => send()),
          "mail",
        ).run("key", () => {})
      ).ran,
  },
];

describe.concurrent.each(backends)("on $name", (backend) => {
  test.each(subjects)("a damaged $name record is refused and left, never granted", async ({ key, take }) => {
    const store = backend.store();
    expect(await take(store, "alice")).toBe(true);
    let refusals = 0;
    const property = fc.asyncProperty(damageTo(await store.get(key)), async (damaged) => {
      await store.set(key, damaged, 60_000);
      const outcome = await take(store, "bob").catch((error) => error);
      // Some damage misses everything that says who holds.
      if (outcome === false) return;
      refusals++;
      expect(outcome).toBeInstanceOf(StoreError);
      expect(outcome.message).toMatch(/^Cannot read ".*": its record (is corrupt|has format \d+, which)/);
      expect(await store.get(key)).toBe(damaged);
    });
    await fc.assert(property, { seed: 4, numRuns: 150 });
    expect(refusals).toBeGreaterThan(100);
  });

  const record = (store: Store, last: number, weight: number, fence: number): string => {
    const holder = { token: "t", id: "", weight, limit: 1, deadline: 4e12, fence };
    if (store.native) return `1:${last} 0 0\nt ${weight} ${holder.deadline} ${fence} 0 `;
    return `1:${JSON.stringify({ state: { fence: last, holders: [holder], waiters: [] }, receipts: [] })}`;
  };

  test.each([
    ["a holder that weighs nothing", 5, 0, 5],
    ["a holder whose fence is past the last one", 5, 1, 6],
    ["a fence that cannot grow", Number.MAX_SAFE_INTEGER, 1, 5],
  ])("a lock record with %s is refused", async (_, last, weight, fence) => {
    const store = backend.store();
    const lock = createLock(store, "key");
    await store.set("lock:key", record(store, 5, 1, 5), 60_000);
    expect(await lock.tryAcquire()).toBeUndefined();
    await store.set("lock:key", record(store, last, weight, fence), 60_000);
    await expect(lock.tryAcquire()).rejects.toThrow("is corrupt");
  });
});
