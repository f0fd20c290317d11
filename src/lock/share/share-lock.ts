import { createAsyncContext } from "../../core/async-context.ts";
import {
  abortSignal,
  type Check,
  callable,
  check,
  flag,
  keyText,
  readOptions,
  refuse,
} from "../../core/checks.ts";
import { anyDuration } from "../../core/duration.ts";
import { Flights } from "../../core/flights.ts";
import { DEFAULTS } from "../options.ts";
import type { Party, Purpose } from "./party.ts";
import { ShareTable } from "./table.ts";
import type { ExclusiveOptions, ShareLock, ShareLockParty } from "./types.ts";
import { type WaitLimits, WaitQueues } from "./wait-queues.ts";

const purposes = /* @__PURE__ */ check<Purpose[]>(
  "an array of purposes",
  (value: unknown) => Array.isArray(value) && value.every((each) => typeof (each ?? "") === "string"),
);
/** A purpose is a word, not a key: it is compared with those in lists, as it was given. */
const purpose: Check<string> = (value, name, action) =>
  typeof value === "string"
    ? keyText(value, name, action)
    : refuse(value, name, action, "a non-empty string");
const ACTION = "take a share lock";

/**
 * Creates a reentrant read-write lock for one process, like Rails' ShareLock. Many calls share it, such as requests,
 * until one needs it alone, such as a code reload. It takes no store: across processes, use `createReadWriteLock`.
 *
 * @throws {UnsupportedError} If the runtime has no `AsyncLocalStorage`.
 *
 * @example
 * ```ts
 * import { createShareLock } from "oncely";
 *
 * const lock = createShareLock();
 * const serve = (path: string) => lock.shared(() => console.log(`serving ${path}`));
 * const reload = () => lock.exclusive(() => console.log("reloading, with no request under way"));
 * await Promise.all([serve("/"), serve("/about"), reload()]);
 * ```
 */
export function createShareLock(): ShareLock {
  const context = createAsyncContext<Party>("create a share lock");
  const table = new ShareTable();
  const queues = new WaitQueues(table);
  /** However a call ends, its party gives up all that it has. */
  const calls = new Flights<Party, unknown>((party) => {
    party.hasEnded = true;
    queues.remove(party);
  });

  const wait = (party: Party, limits: WaitLimits): Promise<void> =>
    calls.watchDuring(queues.wait(party, limits));
  const reclaim = (party: Party): Promise<void> => wait(party, { timeout: Infinity });

  /** Runs `body` for a new party, inside the innermost call of this chain that has not ended. */
  const asParty = <T>(given: Omit<Party, "outer">, body: (party: Party) => Promise<T>): Promise<T> => {
    let outer = context.getStore();
    while (outer?.hasEnded) outer = outer.outer;
    const party: Party = { ...given, outer };
    return calls.start(party, () => body(party)).flight.promise;
  };

  const exclusive = async (
    work: () => unknown,
    options?: ExclusiveOptions & { wait?: boolean },
  ): Promise<unknown> => {
    const {
      wait: waits = true,
      timeout = DEFAULTS.timeout,
      signal,
      afterCompatible,
      ...reasons
    } = readOptions(ACTION, options, {
      wait: flag,
      timeout: anyDuration,
      signal: abortSignal,
      purpose,
      compatible: purposes,
      afterCompatible: purposes,
    });
    signal?.throwIfAborted();
    callable(work, "work", ACTION);
    return asParty({ mode: "exclusive", blocksSharers: true, ...reasons }, async (party) => {
      if (table.mayEnterExclusive(party)) table.enter(party);
      else {
        if (!waits) return { ran: false };
        table.lend(party);
        await wait(party, { timeout, signal }).catch(async (error) => {
          party.mode = "yield";
          await reclaim(party);
          throw error;
        });
      }
      try {
        const value = await context.run(party, work);
        return waits ? value : { ran: true, value };
      } finally {
        table.exclusives.delete(party);
        if (afterCompatible && table.exclusives.size === 0) {
          party.mode = "defer";
          party.compatible = afterCompatible;
          table.lend(party);
          await reclaim(party);
        }
      }
    });
  };

  const describe = (party: Party): ShareLockParty => ({
    mode: party.mode,
    purpose: party.purpose,
    compatible: [...(party.compatible ?? [])],
    lends: table.loans.countLentBy(party),
  });

  return {
    exclusive: exclusive as ShareLock["exclusive"],
    async shared(work, options) {
      const { timeout = DEFAULTS.timeout, signal } = readOptions(ACTION, options, {
        timeout: anyDuration,
        signal: abortSignal,
      });
      signal?.throwIfAborted();
      callable(work, "work", ACTION);
      return asParty({ mode: "shared" }, async (party) => {
        await wait(party, { timeout, signal });
        return context.run(party, work);
      });
    },
    async yieldShares(work, options) {
      const { blockShare, ...reasons } = readOptions("yield shares", options, {
        purpose,
        compatible: purposes,
        blockShare: flag,
      });
      callable(work, "work", ACTION);
      return asParty({ mode: "yield", blocksSharers: blockShare, ...reasons }, async (party) => {
        table.lend(party);
        queues.admit();
        try {
          return await context.run(party, work);
        } finally {
          await reclaim(party);
        }
      });
    },
    state: () => ({
      holders: [...table.exclusives, ...table.shares].map(describe),
      yielding: [...table.loans.lenders()].filter((party) => !queues.has(party)).map(describe),
      waiters: [...queues.parties()].map(describe),
    }),
  };
}
