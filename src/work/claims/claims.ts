import { useStore } from "../../store/guard.ts";
import { apply } from "../../store/machine.ts";
import type { Store } from "../../store/store.ts";
import { callable, flag, keyText, readOptions, show } from "../../support/checks.ts";
import { type Duration, lifetime } from "../../support/duration.ts";
import { shardOf, storeKey } from "../../support/escape.ts";
import { type Change, type Changed, claimShard, SHARDS } from "./steps.ts";

/**
 * The options of `createClaims`. Values, scopes and owner ids are strings or numbers; `7` and `"7"` are one.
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
  scope?: string | number | (() => string | number | PromiseLike<string | number>);
  /** How long a claim lasts. Default: until it is released. */
  ttl?: Duration;
  /** Derives the value from a record, so that calls can take either. */
  toValue?(item: Item): string | number;
  /** Turns an owner's id into what calls return. */
  toOwner?(id: string | number): Owner | PromiseLike<Owner>;
}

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
  claim(
    value: Item | string | number,
    owner: string | number,
    options?: { ttl?: Duration; force?: boolean },
  ): Promise<{ acquired: boolean; owner: Owner }>;
  /** False if `owner` does not have it. */
  release(
    value: Item | string | number,
    owner: string | number,
    options?: { force?: boolean },
  ): Promise<boolean>;
  /** Gives it to `to`, with a new ttl. False if `from` does not have it. */
  handOver(
    value: Item | string | number,
    from: string | number,
    to: string | number,
    options?: { ttl?: Duration; force?: boolean },
  ): Promise<boolean>;
  owner(value: Item | string | number): Promise<Owner | undefined>;
  /** The scope's claims, sorted by value. It reads 32 records, on any store. */
  list(): Promise<{ value: string; owner: Owner; expiresIn: number }[]>;
}

function identifier(value: unknown, name: string, action: string): string | number {
  return Number.isFinite(value) ? (value as number) : keyText(value, name, action);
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
  name: string,
  options?: ClaimsOptions<Item, Owner>,
): Claims<Item, Owner> {
  const creating = `create claims ${show(keyText(name, "name", "create claims"))}`;
  const guarded = useStore(store, creating);
  const { scope, ttl, toValue, toOwner } = readOptions(creating, options, {
    scope: (value): unknown => (typeof value === "function" ? value : identifier(value, "scope", creating)),
    ttl: lifetime,
    toValue: callable,
    toOwner: callable,
  });
  const action = `use claims ${show(name)}`;
  const present = async (id: string | number): Promise<Owner> => (toOwner ? toOwner(id) : (id as Owner));

  const currentScope = async (): Promise<string> =>
    `${typeof scope === "function" ? identifier(await scope(), "scope()", action) : (scope ?? "")}`;
  const step = (within: string, shard: number, change: Change): Promise<Changed> =>
    apply(guarded, claimShard, storeKey("claim", name, within, `${shard}`), change);
  const change = async (item: unknown, what: Change): Promise<Changed> => {
    const given = toValue && typeof item === "object" ? toValue(item as Item) : item;
    const value = `${identifier(given, "value", action)}`;
    return step(await currentScope(), shardOf(value, SHARDS), { ttl, ...what, value });
  };
  const give = (
    item: unknown,
    from: Change["from"],
    to: unknown,
    given: object | undefined,
  ): Promise<Changed> =>
    change(item, {
      from,
      to: identifier(to, "owner", action),
      ...readOptions(action, given, { ttl: lifetime, force: flag }),
    });

  return {
    async claim(item, owner, given) {
      const { isDone, claims } = await give(item, null, owner, given);
      return { acquired: isDone, owner: await present(claims[0]?.[1] ?? owner) };
    },
    handOver: async (item, from, to, given) =>
      (await give(item, identifier(from, "from", action), to, given)).isDone,
    async release(item, owner, given) {
      const what = {
        from: identifier(owner, "owner", action),
        ...readOptions(action, given, { force: flag }),
      };
      return (await change(item, what)).isDone;
    },
    async owner(item) {
      const [claim] = (await change(item, {})).claims;
      return claim && present(claim[1]);
    },
    async list() {
      const within = await currentScope();
      const shards = await Promise.all(Array.from({ length: SHARDS }, (_, shard) => step(within, shard, {})));
      // Many claims share an owner, and `toOwner` may be a database query.
      const owners = new Map<string | number, Promise<Owner>>();
      const listed = shards.flatMap(({ claims, now }) =>
        claims.map(async ([value, id, deadline = Infinity]) => {
          if (!owners.has(id)) owners.set(id, present(id));
          return { value, owner: (await owners.get(id)) as Owner, expiresIn: Math.max(0, deadline - now) };
        }),
      );
      return (await Promise.all(listed)).sort((one, other) => (one.value < other.value ? -1 : 1));
    },
  };
}
