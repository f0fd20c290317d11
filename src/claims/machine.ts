/** One shard of a scope: the claims on the values that hash to it. */

import { LimitError } from "../core/errors.ts";
import { parseEach } from "../store/machine.ts";
import type { ClockBounds } from "../store/store.ts";
import { type ItemKind, KeyedList } from "../work/keyed-list.ts";
import { after, type Definition } from "../work/operations.ts";
import { isText } from "../work/stored-text.ts";

export type OwnerId = string | number;

/** A claim to be made. `force` makes it whoever the owner is. */
export interface NewClaim {
  value: string;
  owner: OwnerId;
  ttl: number;
  /** Whether a claim that it replaces passes on its deadline. */
  keepTtl: boolean;
  force: boolean;
}

export interface ClaimReply {
  acquired: boolean;
  /** The owner afterwards. */
  owner: OwnerId;
  /** Whether the claimant has it now, and did not before. */
  isNew: boolean;
}

export interface ClaimOperations {
  claim(claim: NewClaim): ClaimReply;
  /** Replies as `claim` would, and claims nothing. */
  preview(claim: NewClaim): ClaimReply;
  handOver(from: OwnerId, claim: NewClaim): boolean;
  release(claim: Pick<NewClaim, "value" | "owner" | "force">): boolean;
  owner(value: string): OwnerId | undefined;
  list(): { value: string; owner: OwnerId; expiresIn: number }[];
}

interface Claim {
  value: string;
  owner: OwnerId;
  deadline: number;
}

interface Shard {
  claims: KeyedList<Claim>;
  /** No claim ends before this, so until then there are no expired ones to look for. */
  liveUntil: number;
}

/** A claim that lasts until it is released has no deadline. */
type StoredClaim = [value: string, owner: OwnerId, deadline?: number];

/** A scope is spread over this many records. Stored claims are found by it, so it can never change. */
export const SHARDS = 32;

/** In characters. It leaves a shard room to shrink within 1 MB, whatever its text. */
const MAX_SHARD_LENGTH = 150_000;

const CLAIM: ItemKind<Claim> = {
  keyOf: ({ value }) => value,
  sizeOf: ({ value, owner }) => value.length + `${owner}`.length + 8,
};

function firstDeadline(claims: Claim[]): number {
  return claims.reduce((first, { deadline }) => Math.min(first, deadline), Infinity);
}

function shardWith(claims: Claim[]): Shard {
  return { claims: KeyedList.of(CLAIM, claims), liveUntil: firstDeadline(claims) };
}

/** A shard without the claims that had expired `at` a time. Steps that write nothing would each work it out again. */
const pruned = /* @__PURE__ */ new WeakMap<Shard, { at: number; shard: Shard }>();

function live(shard: Shard | undefined, { earliest }: ClockBounds): Shard {
  if (!shard) return shardWith([]);
  if (shard.liveUntil > earliest) return shard;
  const known = pruned.get(shard);
  if (known?.at === earliest) return known.shard;
  const all = shard.claims.toArray();
  const expired = all.filter(({ deadline }) => deadline <= earliest);
  const rest = {
    claims: shard.claims.without(expired.map(CLAIM.keyOf)),
    liveUntil: firstDeadline(all.filter(({ deadline }) => deadline > earliest)),
  };
  pruned.set(shard, { at: earliest, shard: rest });
  return rest;
}

function ownerOf(shard: Shard | undefined, now: ClockBounds, value: string): OwnerId | undefined {
  const claim = shard?.claims.get(value);
  return claim && claim.deadline > now.earliest ? claim.owner : undefined;
}

/** 7 and "7" are one owner. */
function isSameOwner(current: OwnerId | undefined, given: OwnerId): boolean {
  return current !== undefined && `${current}` === `${given}`;
}

function withClaim(
  shard: Shard | undefined,
  now: ClockBounds,
  { value, owner, ttl, keepTtl }: NewClaim,
): Shard {
  const { claims, liveUntil } = live(shard, now);
  const replaced = claims.get(value);
  const claim = { value, owner, deadline: keepTtl && replaced ? replaced.deadline : after(now, ttl) };
  if (claims.size - (replaced ? CLAIM.sizeOf(replaced) : 0) + CLAIM.sizeOf(claim) > MAX_SHARD_LENGTH) {
    throw new LimitError("Cannot claim: the scope is full. Release some claims, or use narrower scopes");
  }
  return { claims: claims.with([claim]), liveUntil: Math.min(liveUntil, claim.deadline) };
}

function resultOf(shard: Shard | undefined, now: ClockBounds, claim: NewClaim): ClaimReply {
  const owner = ownerOf(shard, now, claim.value);
  const isOwn = isSameOwner(owner, claim.owner);
  if (owner !== undefined && !isOwn && !claim.force) return { acquired: false, owner, isNew: false };
  return { acquired: true, owner: claim.owner, isNew: !isOwn };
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

export const claimSteps: Definition<Shard, ClaimOperations> = {
  name: "claims 2",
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
      const { claims, liveUntil } = live(state, now);
      const others = claims.without([value]);
      return { state: others.count > 0 ? { claims: others, liveUntil } : undefined, result: true };
    },
    owner: (state, now, value) => ({ state, result: ownerOf(state, now, value) }),
    list: (state, now) => ({
      state,
      result: live(state, now)
        .claims.toArray()
        .map(({ value, owner, deadline }) => ({
          value,
          owner,
          expiresIn: Math.max(0, deadline - now.latest),
        })),
    }),
  },
  effects: { release: "free" },
  keepUntil: ({ claims }) => claims.toArray().reduce((last, { deadline }) => Math.max(last, deadline), 0),
  parse(stored: StoredClaim[]) {
    const claims = parseEach(stored, parseClaim);
    return claims && shardWith(claims);
  },
  print: ({ claims }) => claims.toArray().map(printClaim),
};
