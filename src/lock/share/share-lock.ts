import { createAsyncContext } from "../../support/async-context.ts";
import { abortSignal, callable, check, flag, keyText, readOptions } from "../../support/checks.ts";
import { schedule } from "../../support/clock.ts";
import { span } from "../../support/duration.ts";
import { LockTimeoutError } from "../../support/errors.ts";
import { Flight, workCanVanish } from "../../support/flight.ts";
import { abortable, ignore, within } from "../../support/waiting.ts";
import { DEFAULTS } from "../options.ts";
import { type Party, type Purpose, ShareTable } from "./table.ts";
import type { ExclusiveOptions, ShareLock, ShareLockParty } from "./types.ts";

const purposes = /* @__PURE__ */ check<Purpose[]>(
  "an array of purposes",
  (value: unknown) => Array.isArray(value) && value.every((each) => typeof (each ?? "") === "string"),
);
const ACTION = "take a share lock";
const LOOK_FOR_VANISHED = 250;

/**
 * A lock inside one process with the meaning of Rails' ShareLock: many calls share it, such as requests,
 * until one needs it alone, such as a code reload. It needs async context.
 *
 * @example
 * ```ts
 * import { createShareLock } from "oncely";
 *
 * const lock = createShareLock();
 * const upgrade = () => lock.exclusive(() => console.log("alone"), { purpose: "load", compatible: ["load"] });
 * await Promise.all([lock.shared(upgrade), lock.shared(upgrade)]);
 * ```
 */
export function createShareLock(): ShareLock {
  const context = createAsyncContext<Party>("create a share lock");
  const table = new ShareTable();
  /** In arrival order, each with what it waits for and how to wake it. */
  const waiters = new Map<Party, { tryEnter(isBehindExclusive: boolean): boolean; wake(): void }>();
  /** Every unfinished call. It has a flight only where its request could end without a word. */
  const calls = new Map<Party, Flight<unknown> | undefined>();

  const advance = (): void => {
    for (let before = -1; before !== waiters.size; ) {
      before = waiters.size;
      let isBehindExclusive = false;
      for (const [party, { tryEnter, wake }] of waiters) {
        if (tryEnter(isBehindExclusive)) {
          waiters.delete(party);
          wake();
        } else isBehindExclusive ||= party.mode === "exclusive";
      }
    }
  };

  const forget = (party: Party): void => {
    table.remove(party);
    waiters.delete(party);
    calls.delete(party);
  };

  const dropVanished = (): void => {
    for (const [party, flight] of calls) if (flight?.hasVanished) forget(party);
  };

  /** Resolves once `tryEnter` has returned true. It is asked again at every change. */
  const wait = async (
    party: Party,
    tryEnter: (isBehindExclusive: boolean) => boolean,
    timeout = Infinity,
    signal?: AbortSignal,
  ): Promise<void> => {
    let wake = ignore;
    const entered = new Promise<void>((resolve) => {
      wake = resolve;
    });
    waiters.set(party, { tryEnter, wake });
    advance();
    if (!waiters.has(party)) return;
    let stopLooking = ignore;
    const look = (): void => {
      stopLooking = schedule(LOOK_FOR_VANISHED, look);
      dropVanished();
      advance();
    };
    if (workCanVanish()) look();
    const late = (): Error => new LockTimeoutError(`Cannot ${ACTION}: it was still busy after ${timeout} ms`);
    await within(abortable(entered, signal), timeout, late).finally(() => {
      stopLooking();
      // The signal keeps its listener until `entered` settles.
      wake();
    });
  };

  /** A party that has lent shares goes on only once no other chain is exclusive. */
  const takeBack = (party: Party): Promise<void> =>
    wait(party, () => {
      if (party.mode === "defer" && table.hasCompatibleWaiter(party, waiters.keys())) return false;
      if (table.isLending(party) && table.isHeldAgainst(party)) return false;
      table.lenders.delete(party);
      return true;
    });

  const call = async <T>(
    given: Omit<Party, "outer">,
    work: () => unknown,
    body: (party: Party) => Promise<T>,
  ): Promise<T> => {
    callable(work, "work", ACTION);
    let outer = context.getStore();
    while (outer && !calls.has(outer)) outer = outer.outer;
    const party: Party = { ...given, outer };
    calls.set(party, undefined);
    if (workCanVanish()) dropVanished();
    const done = body(party);
    if (workCanVanish()) calls.set(party, new Flight(done));
    try {
      return await done;
    } finally {
      forget(party);
      advance();
    }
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
      timeout: span,
      signal: abortSignal,
      purpose: keyText,
      compatible: purposes,
      afterCompatible: purposes,
    });
    signal?.throwIfAborted();
    return call({ mode: "exclusive", blocksSharers: true, ...reasons }, work, async (party) => {
      const tryEnter = (): boolean => {
        if (!table.mayExclude(party)) return false;
        table.lenders.delete(party);
        return !!table.exclusives.add(party);
      };
      if (!tryEnter()) {
        if (!waits) return { ran: false };
        table.lend(party);
        await wait(party, tryEnter, timeout, signal).catch(async (error) => {
          party.mode = "yield";
          await takeBack(party);
          throw error;
        });
      }
      try {
        const value = await context.run(party, work);
        return waits ? value : { ran: true, value };
      } finally {
        table.exclusives.delete(party);
        if (afterCompatible && table.exclusives.size === 0) {
          table.lend(Object.assign(party, { mode: "defer", compatible: afterCompatible }));
          await takeBack(party);
        }
      }
    });
  };

  const describe = (party: Party): ShareLockParty => ({
    mode: party.mode,
    purpose: party.purpose,
    compatible: [...(party.compatible ?? [])],
    lends: table.lenders.get(party)?.length ?? 0,
  });

  return {
    exclusive: exclusive as ShareLock["exclusive"],
    async shared(work, options) {
      const { timeout = DEFAULTS.timeout, signal } = readOptions(ACTION, options, {
        timeout: span,
        signal: abortSignal,
      });
      signal?.throwIfAborted();
      return call({ mode: "shared" }, work, async (party) => {
        await wait(
          party,
          (isBehind) => table.mayShare(party, isBehind) && !!table.shares.add(party),
          timeout,
          signal,
        );
        return context.run(party, work);
      });
    },
    async yieldShares(work, options) {
      const { blockShare, ...reasons } = readOptions("yield shares", options, {
        purpose: keyText,
        compatible: purposes,
        blockShare: flag,
      });
      return call({ mode: "yield", blocksSharers: blockShare, ...reasons }, work, async (party) => {
        table.lend(party);
        advance();
        try {
          return await context.run(party, work);
        } finally {
          await takeBack(party);
        }
      });
    },
    state: () => ({
      holders: [...table.exclusives, ...table.shares].map(describe),
      yielding: [...table.lenders.keys()].filter((party) => !waiters.has(party)).map(describe),
      waiters: [...waiters.keys()].map(describe),
    }),
  };
}
