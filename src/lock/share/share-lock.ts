import { createAsyncContext } from "../../support/async-context.ts";
import {
  abortSignal,
  type Check,
  callable,
  check,
  flag,
  keyText,
  readOptions,
  refuse,
} from "../../support/checks.ts";
import { anyDuration } from "../../support/duration.ts";
import { Flights } from "../../support/flights.ts";
import { DEFAULTS } from "../options.ts";
import { type Party, type Purpose, ShareTable } from "./table.ts";
import type { ExclusiveOptions, ShareLock, ShareLockParty } from "./types.ts";
import { type Patience, type TryEnter, WaitingRoom } from "./waiting-room.ts";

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
  const room = new WaitingRoom();
  /** However a call ends, its party gives up all that it has. */
  const calls = new Flights<Party, unknown>((party) => {
    party.isOver = true;
    table.remove(party);
    room.remove(party);
    room.admit();
  });

  const wait = (
    party: Party,
    tryEnter: TryEnter,
    patience: Patience = { timeout: Infinity },
  ): Promise<void> => calls.watchDuring(room.wait(party, tryEnter, patience));

  /** A party that has lent shares goes on only once no other chain is exclusive. */
  const takeBack = (party: Party): Promise<void> =>
    wait(party, () => {
      if (party.mode === "defer" && table.hasCompatibleWaiter(party, room.parties())) return false;
      if (table.isLending(party) && table.isHeldAgainst(party)) return false;
      table.lenders.delete(party);
      return true;
    });

  /** Runs `body` for a new party, inside the innermost call of this chain that has not ended. */
  const asParty = <T>(given: Omit<Party, "outer">, body: (party: Party) => Promise<T>): Promise<T> => {
    let outer = context.getStore();
    while (outer?.isOver) outer = outer.outer;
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
      const tryEnter = (): boolean => {
        if (!table.mayExclude(party)) return false;
        table.lenders.delete(party);
        table.exclusives.add(party);
        return true;
      };
      if (!tryEnter()) {
        if (!waits) return { ran: false };
        table.lend(party);
        await wait(party, tryEnter, { timeout, signal }).catch(async (error) => {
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
          party.mode = "defer";
          party.compatible = afterCompatible;
          table.lend(party);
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
        timeout: anyDuration,
        signal: abortSignal,
      });
      signal?.throwIfAborted();
      callable(work, "work", ACTION);
      return asParty({ mode: "shared" }, async (party) => {
        const tryEnter: TryEnter = ({ isBehindExclusive }) => {
          if (!table.mayShare(party, isBehindExclusive)) return false;
          table.shares.add(party);
          return true;
        };
        await wait(party, tryEnter, { timeout, signal });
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
        room.admit();
        try {
          return await context.run(party, work);
        } finally {
          await takeBack(party);
        }
      });
    },
    state: () => ({
      holders: [...table.exclusives, ...table.shares].map(describe),
      yielding: [...table.lenders.keys()].filter((party) => !room.has(party)).map(describe),
      waiters: [...room.parties()].map(describe),
    }),
  };
}
