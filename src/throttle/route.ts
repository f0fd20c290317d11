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
  takenOn?: { route: Route; until: number }[];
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
  const { takenOn = [{ route, until: taken.until }] } = taken;
  return allWrites(
    takenOn.map(({ route, until }) => route(key, { ...request, op: "giveBack", time: until })),
  );
}

/** Undoes a take whose caller gets an error, so that a failure to do so can only be logged. */
export async function undo(
  route: Route,
  key: string,
  request: ThrottleRequest,
  taken: RoutedReading,
): Promise<void> {
  if (request.op !== "take" || !taken.isAllowed) return;
  await giveBack(route, key, request, taken).catch((error) =>
    logError(route, "A throttle's unused tokens were not given back", error),
  );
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
 * The "both" phase. A take needs both stores, so it counts for the processes that know only one of them. Each also
 * carries the old store's use over to the new, which may not have seen the takes of the "from" phase.
 *
 * `to` goes first. Then no use that is copied has a take in it that `to` has yet to count.
 */
function toBothStores(from: Route, to: Route): Route {
  async function carryOver(
    key: string,
    request: ThrottleRequest,
    onFrom: Reading,
    onTo: Reading,
  ): Promise<void> {
    if (onFrom.used > onTo.used) await to(key, { ...request, op: "raise", amount: onFrom.used });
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
        { route: from, until: onFrom.until },
        { route: to, until: onTo.until },
      ];
      return { ...stricter(onFrom, onTo), takenOn };
    }
    await giveBack(to, key, request, onTo);
    await carryOver(key, request, onFrom, { ...onTo, used: onTo.used - request.amount });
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
  const byPhase = { from, both: toBothStores(from, to), to };
  return async (key, request) => {
    const route = byPhase[await migration.phase()];
    const reading = await route(key, request);
    return { takenOn: [{ route, until: reading.until }], ...reading };
  };
}
