/** One shard of a scope: the claims on the values that hash to it. */
import { parseEach } from "../../store/machine.ts";
import type { ClockBounds } from "../../store/store.ts";
import { LimitError } from "../../support/errors.ts";
import { after, type Definition } from "../operations.ts";
import { isText } from "../stored-text.ts";

export type OwnerId = string | number;

/** A claim to be made. `force` makes it whoever the owner is. */
export interface NewClaim {
  value: string;
  owner: OwnerId;
  ttl: number;
  force: boolean;
}

export interface ClaimOperations {
  /** Replies with the owner afterwards. */
  claim(claim: NewClaim): { acquired: boolean; owner: OwnerId };
  /** Replies as `claim` would, and claims nothing. */
  preview(claim: NewClaim): { acquired: boolean; owner: OwnerId };
  handOver(from: OwnerId, claim: NewClaim): boolean;
  release(claim: Omit<NewClaim, "ttl">): boolean;
  owner(value: string): OwnerId | undefined;
  list(): { value: string; owner: OwnerId; expiresIn: number }[];
}

interface Claim {
  value: string;
  owner: OwnerId;
  deadline: number;
}

/** A claim that lasts until it is released has no deadline. */
type StoredClaim = [value: string, owner: OwnerId, deadline?: number];

/** A scope is spread over this many records. Stored claims are found by it, so it can never change. */
export const SHARDS = 32;

/** In characters. It leaves a shard room to shrink within 1 MB, whatever its text. */
const SHARD_SIZE = 150_000;

const sizeOf = ({ value, owner }: Claim): number => value.length + `${owner}`.length + 8;

function live(claims: Claim[] | undefined, { earliest }: ClockBounds): Claim[] {
  return claims?.filter(({ deadline }) => deadline > earliest) ?? [];
}

function ownerOf(claims: Claim[] | undefined, now: ClockBounds, value: string): OwnerId | undefined {
  return claims?.find((claim) => claim.value === value && claim.deadline > now.earliest)?.owner;
}

/** 7 and "7" are one owner. */
function isSameOwner(current: OwnerId | undefined, given: OwnerId): boolean {
  return current !== undefined && `${current}` === `${given}`;
}

function withClaim(claims: Claim[] | undefined, now: ClockBounds, { value, owner, ttl }: NewClaim): Claim[] {
  const next = live(claims, now).filter((claim) => claim.value !== value);
  next.push({ value, owner, deadline: after(now, ttl) });
  if (next.reduce((size, claim) => size + sizeOf(claim), 0) > SHARD_SIZE) {
    throw new LimitError("Cannot claim: the scope is full. Release some claims, or use narrower scopes");
  }
  return next;
}

function resultOf(
  claims: Claim[] | undefined,
  now: ClockBounds,
  claim: NewClaim,
): { acquired: boolean; owner: OwnerId } {
  const owner = ownerOf(claims, now, claim.value);
  const isAnothers = owner !== undefined && !isSameOwner(owner, claim.owner);
  return isAnothers && !claim.force ? { acquired: false, owner } : { acquired: true, owner: claim.owner };
}

function parseClaim(stored: StoredClaim): Claim | undefined {
  const [value, owner, deadline = Infinity] = stored;
  const isSound =
    Array.isArray(stored) &&
    isText(value) &&
    (isText(owner) || Number.isFinite(owner)) &&
    (stored.length === 2 || Number.isFinite(deadline));
  return isSound ? { value, owner, deadline } : undefined;
}

function printClaim({ value, owner, deadline }: Claim): StoredClaim {
  return deadline < Infinity ? [value, owner, deadline] : [value, owner];
}

export const claimSteps: Definition<Claim[], ClaimOperations> = {
  steps: {
    claim(state, now, claim) {
      const result = resultOf(state, now, claim);
      return { state: result.acquired ? withClaim(state, now, claim) : state, result };
    },
    preview: (state, now, claim) => ({ state, result: resultOf(state, now, claim) }),
    handOver(state, now, from, claim) {
      if (!claim.force && !isSameOwner(ownerOf(state, now, claim.value), from))
        return { state, result: false };
      return { state: withClaim(state, now, claim), result: true };
    },
    release(state, now, { value, owner, force }) {
      const current = ownerOf(state, now, value);
      if (current === undefined || !(force || isSameOwner(current, owner))) return { state, result: false };
      const others = live(state, now).filter((claim) => claim.value !== value);
      return { state: others.length > 0 ? others : undefined, result: true };
    },
    owner: (state, now, value) => ({ state, result: ownerOf(state, now, value) }),
    list: (state, now) => ({
      state,
      result: live(state, now).map(({ value, owner, deadline }) => ({
        value,
        owner,
        expiresIn: Math.max(0, deadline - now.latest),
      })),
    }),
  },
  keepUntil: (claims) => claims.reduce((last, { deadline }) => Math.max(last, deadline), 0),
  parse: (stored: StoredClaim[]) => parseEach(stored, parseClaim),
  print: (claims) => claims.map(printClaim),
};
