import type { Machine } from "../../store/machine.ts";
import { LimitError } from "../../support/errors.ts";

export type OwnerId = string | number;
export type Claim = [value: string, owner: OwnerId, deadline?: number];

/** Gives `value` to `to`, or frees it, provided that its owner is `from`. With neither, it only reads. */
export interface Change {
  value?: string;
  /** `null` stands for nobody, or `to` itself. */
  from?: OwnerId | null;
  to?: OwnerId;
  force?: boolean;
  ttl?: number;
}

export interface Changed {
  isDone: boolean;
  /** The live claims afterwards: that of the change's value, or all if it named none. */
  claims: Claim[];
  now: number;
}

/** A scope is spread over this many records. Stored claims are found by it, so it can never change. */
export const SHARDS = 32;

/** In characters. It leaves a shard room to shrink within 1 MB, whatever its text. */
const SHARD_SIZE = 150_000;
const sizeOf = ([value, owner]: Claim): number => value.length + `${owner}`.length + 8;

const isSame = (one: OwnerId | undefined, other: OwnerId | undefined | null): boolean =>
  one !== undefined && `${one}` === `${other ?? ""}`;

export const claimShard: Machine<Claim[], Change, Changed> = {
  step(state, now, { value, from, to, force, ttl = Infinity }) {
    const live = state?.filter(([, , deadline = Infinity]) => deadline > now.earliest) ?? [];
    const current = live.filter((claim) => value === undefined || claim[0] === value);
    const owner = current[0]?.[1];
    const isAllowed = from === null ? owner === undefined || isSame(owner, to) : isSame(owner, from);
    if (value === undefined || !(isAllowed || force) || (owner ?? to) === undefined) {
      return [state, { isDone: false, claims: current, now: now.latest }];
    }

    const claims: Claim[] = [];
    if (to !== undefined)
      claims.push(ttl < Infinity ? [value, to, Math.ceil(now.latest + ttl)] : [value, to]);
    const next = live.filter((claim) => claim[0] !== value).concat(claims);
    if (to !== undefined && next.reduce((size, claim) => size + sizeOf(claim), 0) > SHARD_SIZE) {
      throw new LimitError("Cannot claim: the scope is full. Release some claims, or use narrower scopes");
    }
    return [next.length > 0 ? next : undefined, { isDone: true, claims, now: now.latest }];
  },
  keepUntil: (claims) => claims.reduce((last, [, , deadline = Infinity]) => Math.max(last, deadline), 0),
  isState: (claims) =>
    claims.every(
      (claim) =>
        Array.isArray(claim) &&
        typeof claim[0] === "string" &&
        (typeof claim[1] === "string" || Number.isFinite(claim[1])) &&
        (claim.length === 2 || Number.isFinite(claim[2])),
    ),
};
