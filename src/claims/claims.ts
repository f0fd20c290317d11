import { callable, flag, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { type Duration, positiveDuration } from "../core/duration.ts";
import { shardOf, storeKey } from "../core/escape.ts";
import { logError } from "../core/log.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { type Ask, operate } from "../work/operations.ts";
import {
  type ClaimOperations,
  type ClaimReply,
  claimSteps,
  type NewClaim,
  type OwnerId,
  SHARDS,
} from "./machine.ts";

/**
 * The options of `createClaims`.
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
  /**
   * Keeps these claims apart from those of other scopes, such as other tenants. A function is asked at each call.
   * Default: none.
   */
  scope?: Key | (() => Key | PromiseLike<Key>);
  /** How long a claim lasts. Default: until it is released. */
  ttl?: Duration;
  /** Gets the value to claim from one of your objects, so that methods take the object or the value. Default: none. */
  toValue?(item: Item): Key;
  /**
   * Turns an owner's id into what the methods return, such as a user. If it throws for a claimant, nothing is
   * claimed. Default: the id as it was given, but a bigint as a string.
   */
  toOwner?(id: string | number): Owner | PromiseLike<Owner>;
}

// An interface that is not exported could not be named in a user's declarations.
type ClaimOptions = {
  /**
   * How long the claim lasts from now. Default: the `ttl` of `createClaims`. With neither, an existing claim
   * keeps the time that it has left, and a new one lasts until it is released. `Infinity` lifts a claim's limit.
   */
  ttl?: Duration;
  /** Keeps the time that an existing claim has left, so that `ttl` applies only to a new one. Default: false. */
  keepTtl?: boolean;
  /** Takes the claim whoever owns it now. Default: false. */
  force?: boolean;
};

/**
 * Records who owns what, from `createClaims`. Each call but `list` is atomic. Values, scopes and owner ids are keys
 * or any finite numbers, and `7` and `"7"` are the same.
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
  /**
   * Claims `value` for `owner`, unless someone else has it. Resolves to `{ acquired, owner }`, and never waits.
   * Claiming your own again succeeds. That starts a new `ttl` if there is one, unless you pass `keepTtl`.
   *
   * @throws {LimitError} If the scope is full.
   * @throws {StoreError} If the store fails.
   */
  claim(
    value: Item | Key,
    owner: Key,
    options?: ClaimOptions,
  ): Promise<{
    /** Whether the caller's `owner` has the claim now. */
    acquired: boolean;
    /** Who has the claim now: someone else, if `acquired` is false. */
    owner: Owner;
  }>;
  /**
   * Claims `value` as `claim` does, and also tells by `isNew` whether this call was the one that gave it to `owner`.
   * Use it to act only the first time. It rejects as `claim` does.
   */
  mark(
    value: Item | Key,
    owner: Key,
    options?: ClaimOptions,
  ): Promise<{
    /** Whether the caller's `owner` has the claim now. */
    acquired: boolean;
    /** Who has the claim now: someone else, if `acquired` is false. */
    owner: Owner;
    /** Whether this call gave `owner` a claim that it did not have. */
    isNew: boolean;
  }>;
  /** Gives up a claim. Resolves to false if `owner` does not have it. Rejects with `StoreError` if the store fails. */
  release(
    value: Item | Key,
    owner: Key,
    options?: {
      /** Releases the claim whoever owns it. Default: false. */
      force?: boolean;
    },
  ): Promise<boolean>;
  /**
   * Transfers a claim from one owner to another. That starts a new `ttl` if there is one, unless you pass `keepTtl`.
   * Resolves to false if `from` does not have it. It rejects as `claim` does.
   */
  handOver(value: Item | Key, from: Key, to: Key, options?: ClaimOptions): Promise<boolean>;
  /**
   * Resolves to the owner of `value`, or to `undefined` if it has none. Rejects with `StoreError` if the store fails.
   */
  owner(value: Item | Key): Promise<Owner | undefined>;
  /**
   * Resolves to the scope's claims, sorted by value. It reads 32 records, on any store. Rejects with `StoreError` if
   * the store fails.
   */
  list(): Promise<
    {
      /** What is claimed, as a string. */
      value: string;
      /** Who has the claim. */
      owner: Owner;
      /** The milliseconds that the claim has left, or `Infinity`. */
      expiresIn: number;
    }[]
  >;
}

function identifier(value: unknown, name: string, action: string): OwnerId {
  return typeof value === "number" && Number.isFinite(value) ? value : keyText(value, name, action);
}

/**
 * Creates soft (advisory) locks that record who owns something, as in "Alice is editing this article". A claim keeps
 * nobody out, and nobody waits for one: to guard a write, use `createLock`. Without a `ttl` a claim lasts, so it also
 * serves as a mark such as "archived".
 *
 * @param store Where the claims are kept, such as `redisStore(client)`.
 * @param name The kind of thing that is claimed. The same store, name and `scope` share their claims.
 * @param options By default a claim lasts until it is released (`ttl`).
 *
 * @example
 * ```ts
 * import { createClaims, memoryStore } from "oncely";
 *
 * const editing = createClaims(memoryStore(), "article", { ttl: "15m" });
 * await editing.claim("A-1", "alice");
 * const { acquired, owner } = await editing.claim("A-1", "bob");
 * if (!acquired) console.log(`${owner} is editing this`); // alice is editing this
 * ```
 */
export function createClaims<Item = never, Owner = string | number>(
  store: Store,
  name: Key,
  options?: ClaimsOptions<Item, Owner>,
): Claims<Item, Owner> {
  const ownName = checkStoreAndName(store, name, "name", "create claims");
  const creating = `create claims ${show(ownName)}`;
  const session = durableSessionOf(store, creating);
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
    return operate(session, claimSteps, storeKey("claim", ownName, within, `${shard}`));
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
    if (toOwner) await session.inOrder(storeKey("claim-turn", ownName, within, value), ready);
    return await send(ask);
  }

  function valueFor(item: Item | Key): string {
    return `${idOf(toValue && typeof item === "object" ? toValue(item) : item, "value")}`;
  }

  function newClaim(item: Item | Key, owner: Key, options: object | undefined): NewClaim {
    const given = readOptions(action, options, { ttl: positiveDuration, keepTtl: flag, force: flag });
    const length = given.ttl ?? ttl;
    return {
      value: valueFor(item),
      owner: idOf(owner, "owner"),
      ttl: length ?? Infinity,
      keepTtl: given.keepTtl || length === undefined,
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
    let reply: ClaimReply | undefined;
    try {
      reply = await onValue(claim.value, (ask) => ask(isKnown ? "claim" : "preview", claim), ready);
      return { ...reply, owner: await (reply.acquired ? claimant : ownerFor(reply.owner)) };
    } finally {
      // Only a winner's caller gets the claimant, or its error.
      if (!reply?.acquired)
        claimant.catch((error) => logError(store, `The toOwner of claims ${show(ownName)} failed`, error));
    }
  };

  return observed<Claims<Item, Owner>>(siteOf(store, "claims", ownName), {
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
  });
}
