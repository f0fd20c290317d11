import { nameOn, useStore } from "../../store/guard.ts";
import { inOrder } from "../../store/lanes.ts";
import type { Store } from "../../store/store.ts";
import { callable, flag, type Key, keyText, readOptions, show } from "../../support/checks.ts";
import { type Duration, positiveDuration } from "../../support/duration.ts";
import { shardOf, storeKey } from "../../support/escape.ts";
import { type Ask, operate } from "../operations.ts";
import { type ClaimOperations, claimSteps, type NewClaim, type OwnerId, SHARDS } from "./steps.ts";

/**
 * The options of `createClaims`. Values, scopes and owner ids are keys or any finite numbers; `7` and `"7"` are one.
 * An owner comes back as it was given, except that a bigint comes back as a string.
 *
 * @example
 * ```ts
 * import { type ClaimsOptions, createClaims, memoryStore } from "oncely";
 *
 * const options: ClaimsOptions<{ sku: string }, { name: string }> = {
 *   scope: "account:3",
 *   toValue: (article) => article.sku,
 *   toOwner: (id) => ({ name: `user ${id}` }),
 * };
 * await createClaims(memoryStore(), "article", options).claim({ sku: "A-1" }, 7);
 * ```
 */
export interface ClaimsOptions<Item = never, Owner = string | number> {
  /** Keeps these claims apart from those of other scopes. A function is asked at each call. */
  scope?: Key | (() => Key | PromiseLike<Key>);
  /** How long a claim lasts. Default: until it is released. */
  ttl?: Duration;
  /** Derives the value from a record, so that calls can take either. */
  toValue?(item: Item): Key;
  /** Turns an owner's id into what calls return. */
  toOwner?(id: string | number): Owner | PromiseLike<Owner>;
}

// An interface that is not exported could not be named in a user's declarations.
type ClaimOptions = {
  /** Replaces the handle's `ttl`. With neither, the claim lasts for good, even if it had a ttl before. */
  ttl?: Duration;
  /** Keeps the time that the claim has left. `ttl` then counts only if the value has no claim. */
  keepTtl?: boolean;
  force?: boolean;
};

/**
 * Soft locks on values. Each call but `list` is one atomic step. `force` acts whoever the owner is.
 *
 * @example
 * ```ts
 * import { type Claims, createClaims, memoryStore } from "oncely";
 *
 * const claims: Claims = createClaims(memoryStore(), "ticket");
 * await claims.claim(42, "alice");
 * console.log(await claims.handOver(42, "alice", "bob")); // true
 * ```
 */
export interface Claims<Item = never, Owner = string | number> {
  /** Takes the claim, or reports who has it. Its owner claims it again with success, and a new ttl. */
  claim(value: Item | Key, owner: Key, options?: ClaimOptions): Promise<{ acquired: boolean; owner: Owner }>;
  /** As `claim`. `isNew` tells whether this call gave `owner` the claim, which it did not have before. */
  mark(
    value: Item | Key,
    owner: Key,
    options?: ClaimOptions,
  ): Promise<{ acquired: boolean; owner: Owner; isNew: boolean }>;
  /** False if `owner` does not have it. */
  release(value: Item | Key, owner: Key, options?: { force?: boolean }): Promise<boolean>;
  /** Gives it to `to`, with a new ttl. False if `from` does not have it. */
  handOver(value: Item | Key, from: Key, to: Key, options?: ClaimOptions): Promise<boolean>;
  owner(value: Item | Key): Promise<Owner | undefined>;
  /** The scope's claims, sorted by value. It reads 32 records, on any store. */
  list(): Promise<{ value: string; owner: Owner; expiresIn: number }[]>;
}

function identifier(value: unknown, name: string, action: string): OwnerId {
  return typeof value === "number" && Number.isFinite(value) ? value : keyText(value, name, action);
}

/**
 * Soft locks on groups of records that share a value, such as all variants of an article. A claim keeps nobody
 * out; it says who is responsible. With no ttl it lasts, and so also serves as a mark such as "archived".
 *
 * @example
 * ```ts
 * import { createClaims, memoryStore } from "oncely";
 *
 * const editing = createClaims(memoryStore(), "article", { scope: "account:3" });
 * await editing.claim("A-1", "alice");
 * console.log(await editing.claim("A-1", "bob")); // { acquired: false, owner: "alice" }
 * ```
 */
export function createClaims<Item = never, Owner = string | number>(
  store: Store,
  name: Key,
  options?: ClaimsOptions<Item, Owner>,
): Claims<Item, Owner> {
  const ownName = nameOn(store, name, "name", "create claims");
  const creating = `create claims ${show(ownName)}`;
  const guarded = useStore(store, creating);
  const { scope, ttl, toValue, toOwner } = readOptions(creating, options, {
    scope: (value): unknown => (typeof value === "function" ? value : identifier(value, "scope", creating)),
    ttl: positiveDuration,
    toValue: callable,
    toOwner: callable,
  });
  const action = `use claims ${show(ownName)}`;
  const idOf = (value: unknown, what: string): OwnerId => identifier(value, what, action);
  // Without `toOwner`, `Owner` is the id itself.
  const ownerFor = async (id: OwnerId): Promise<Owner> => (toOwner ? toOwner(id) : (id as Owner));

  async function currentScope(): Promise<string> {
    return `${typeof scope === "function" ? idOf(await scope(), "scope()") : (scope ?? "")}`;
  }

  function shardAt(within: string, shard: number): Ask<ClaimOperations> {
    return operate(guarded, claimSteps, storeKey("claim", ownName, within, `${shard}`));
  }

  /**
   * Resolves to what `send` gets from the value's shard. Calls on a value are sent in the order in which they
   * were made, though a `claim` may have to wait for `toOwner`, which is its `ready`.
   */
  async function onValue<Reply>(
    value: string,
    send: (ask: Ask<ClaimOperations>) => Promise<Reply>,
    ready?: Promise<unknown>,
  ): Promise<Reply> {
    const within = await currentScope();
    const ask = shardAt(within, shardOf(value, SHARDS));
    if (toOwner) await inOrder(guarded, storeKey("claim-turn", ownName, within, value), ready);
    return await send(ask);
  }

  function valueFor(item: Item | Key): string {
    return `${idOf(toValue && typeof item === "object" ? toValue(item) : item, "value")}`;
  }

  function newClaim(item: Item | Key, owner: Key, options: object | undefined): NewClaim {
    const given = readOptions(action, options, { ttl: positiveDuration, keepTtl: flag, force: flag });
    return {
      value: valueFor(item),
      owner: idOf(owner, "owner"),
      ttl: given.ttl ?? ttl ?? Infinity,
      keepTtl: given.keepTtl ?? false,
      force: given.force ?? false,
    };
  }

  const mark: Claims<Item, Owner>["mark"] = async (item, owner, given) => {
    const claim = newClaim(item, owner, given);
    // It comes before the write, so that a call which rejects for it has claimed nothing.
    const claimant = ownerFor(claim.owner);
    let isKnown = true;
    const ready = claimant.catch(() => {
      isKnown = false;
    });
    const reply = await onValue(claim.value, (ask) => ask(isKnown ? "claim" : "preview", claim), ready);
    return { ...reply, owner: await (reply.acquired ? claimant : ownerFor(reply.owner)) };
  };

  return {
    mark,
    async claim(item, claimant, given) {
      const { acquired, owner } = await mark(item, claimant, given);
      return { acquired, owner };
    },
    async handOver(item, from, to, given) {
      const giver = idOf(from, "from");
      const claim = newClaim(item, to, given);
      return onValue(claim.value, (ask) => ask("handOver", giver, claim));
    },
    async release(item, owner, given) {
      const { force = false } = readOptions(action, given, { force: flag });
      const claim = { owner: idOf(owner, "owner"), value: valueFor(item), force };
      return onValue(claim.value, (ask) => ask("release", claim));
    },
    async owner(item) {
      const value = valueFor(item);
      const id = await onValue(value, (ask) => ask("owner", value));
      return id === undefined ? undefined : ownerFor(id);
    },
    async list() {
      const within = await currentScope();
      const shards = await Promise.all(
        Array.from({ length: SHARDS }, (_, shard) => shardAt(within, shard)("list")),
      );
      // Many claims share an owner, and `toOwner` may be a database query.
      const owners = new Map<OwnerId, Promise<Owner>>();
      const listed = shards.flat().map(async (claim) => {
        const owner = owners.get(claim.owner) ?? ownerFor(claim.owner);
        owners.set(claim.owner, owner);
        return { ...claim, owner: await owner };
      });
      return (await Promise.all(listed)).sort((one, other) => (one.value < other.value ? -1 : 1));
    },
  };
}
