/** How a request reaches a key's record: on one store, or on both stores of a move. */

import { allWrites } from "../core/faults.ts";
import { logError } from "../core/log.ts";
import { migrationOf } from "../store/migration.ts";
import { run } from "../store/run.ts";
import { sessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { periodAt } from "./calendar.ts";
import type { Reading, ThrottleRequest } from "./machine.ts";
import { inMicroseconds } from "./rule.ts";
import { scriptedThrottle } from "./script.ts";

/** In a move, a take's reading says where its tokens are, as the phase may change before they are given back. */
export interface RoutedReading extends Reading {
  takenOn?: { route: Route; reading: Reading }[];
}

export type Route = (key: string, request: ThrottleRequest) => Promise<RoutedReading>;

const machine = /* @__PURE__ */ scriptedThrottle();

/** Gives back `request.amount` of the take that had this reading. */
export function giveBack(
  route: Route,
  key: string,
  request: ThrottleRequest,
  taken: RoutedReading,
): Promise<void> {
  const { takenOn = [{ route, reading: taken }] } = taken;
  return allWrites(
    takenOn.map(({ route, reading: { until, lastReset } }) =>
      route(key, { ...request, op: "giveBack", time: until, lastReset }),
    ),
  );
}

/** For a give-back whose caller gets another answer, so that its failure can only be logged. */
export function orLog(source: object, givingBack: Promise<void>): Promise<void> {
  return givingBack.catch((error) =>
    logError(source, "A throttle's unused tokens were not given back", error),
  );
}

/** Gives back all of a take, if it was one. It never rejects. */
export async function undo(
  route: Route,
  key: string,
  request: ThrottleRequest,
  taken: RoutedReading,
): Promise<void> {
  if (request.op === "take" && taken.isAllowed) await orLog(route, giveBack(route, key, request, taken));
}

function toOneStore(store: Store, action: string): Route {
  const session = sessionOf(store, action);
  return function route(key, request): Promise<Reading> {
    const { rule } = request;
    const stepping = run(session, machine, key, request);
    if (rule.kind !== "quota") return stepping;
    return stepping.then((reading) =>
      reading.outsideAt === undefined
        ? reading
        : route(key, { ...request, rule: { ...rule, ...periodAt(reading.outsideAt, rule) } }),
    );
  };
}

function stricter(one: Reading, other: Reading): Reading {
  const most = (field: "used" | "retryIn" | "resetIn" | "blockedFor"): number =>
    Math.max(one[field], other[field]);
  return {
    ...(one.retryIn > other.retryIn ? one : other),
    used: most("used"),
    resetIn: most("resetIn"),
    blockedFor: most("blockedFor"),
  };
}

/**
 * The "both" phase. A take needs both stores, so it counts for the processes that know only one of them. It also
 * carries the old store's use over to the new, which may not have seen the takes of the "from" phase.
 *
 * `to` goes first. Then no use that is copied has a take in it that `to` has yet to count. But it may have one that `to`
 * has just been given back. A bucket soon regains that, and a quota would not. So only a bucket is copied at each call,
 * and any other limit at the first that finds nothing on `to`.
 */
function toBothStores(from: Route, to: Route): Route {
  async function carryOver(
    key: string,
    request: ThrottleRequest,
    onFrom: Reading,
    onTo: Reading,
  ): Promise<void> {
    const taken = request.op === "take" && onTo.isAllowed ? request.amount : 0;
    const isCopied = onFrom.used > onTo.used && (request.rule.kind === "bucket" || onTo.used === taken);
    // Other takes may have reached `to` since this one.
    const copy =
      taken && request.rule.kind !== "bucket"
        ? ({ op: "add", amount: onFrom.used - taken } as const)
        : ({ op: "raise", amount: onFrom.used } as const);
    if (isCopied) await to(key, { ...request, ...copy });
    if (!onFrom.blockedFor === !onTo.blockedFor) return;
    const time = inMicroseconds(onFrom.blockedFor + onTo.blockedFor);
    await (onFrom.blockedFor ? to : from)(key, { ...request, op: "block", time });
  }

  async function takeOrPeek(key: string, request: ThrottleRequest): Promise<RoutedReading> {
    const onTo = await to(key, request);
    const isTaken = request.op === "take" && onTo.isAllowed;
    let onFrom: Reading | undefined;
    try {
      onFrom = await from(key, isTaken ? request : { ...request, op: "peek" });
      if (onFrom.isAllowed || !isTaken) await carryOver(key, request, onFrom, onTo);
    } catch (error) {
      await Promise.all([
        undo(to, key, request, onTo),
        isTaken && onFrom && undo(from, key, request, onFrom),
      ]);
      throw error;
    }
    if (onFrom.isAllowed || !isTaken) {
      const takenOn = [
        { route: from, reading: onFrom },
        { route: to, reading: onTo },
      ];
      return { ...stricter(onFrom, onTo), takenOn };
    }
    await giveBack(to, key, request, onTo);
    await carryOver(key, request, onFrom, { ...onTo, isAllowed: false, used: onTo.used - request.amount });
    return onFrom;
  }

  return async (key, request) => {
    if (request.op === "take" || request.op === "peek") return takeOrPeek(key, request);
    const onTo = to(key, request);
    await allWrites([onTo, from(key, request)]);
    return onTo;
  };
}

export function routeTo(store: Store, action: string): Route {
  const migration = migrationOf(store);
  if (!migration) return toOneStore(store, action);
  const [from, to] = [toOneStore(migration.from, action), toOneStore(migration.to, action)];
  /** Gives back a take of the "from" phase, which may have been copied since. */
  const fromOrCopy: Route = async (key, request) => {
    const onFrom = await from(key, request);
    if ((await migration.phase()) === "from") return onFrom;
    const isResetOnFrom = onFrom.lastReset > 0 && onFrom.lastReset !== request.lastReset;
    if (isResetOnFrom) return onFrom;
    // A reset that has reached `to` belongs to a later phase than the take.
    if ((await to(key, { ...request, op: "peek" })).lastReset > 0) return onFrom;
    await to(key, { ...request, op: "refund" });
    return to(key, { ...request, op: "raise", amount: onFrom.used });
  };
  const byPhase = { from, both: toBothStores(from, to), to };
  return async (key, request) => {
    const route = byPhase[await migration.phase()];
    const reading = await route(key, request);
    return { takenOn: [{ route: route === from ? fromOrCopy : route, reading }], ...reading };
  };
}
