/** Finds the memoized members of an object, which shows no sign of them. */
import { type Check, check } from "../../core/checks.ts";
import { sharedByCopies } from "../../core/copies.ts";
import { isObject } from "../../core/weak.ts";
import type { AnyMember } from "./member.ts";

/** An object's members by name. One that is overridden has "super." before its name, for each override. */
export type Members = Map<string | symbol, AnyMember>;

export const anObject: Check<object> = /* @__PURE__ */ check<object>("an object", isObject);

/** Members, by the prototype, class or object on which they were memoized. */
const byOwner = /* @__PURE__ */ sharedByCopies(
  "members by owner",
  /* @__PURE__ */ new WeakMap<object, Set<AnyMember>>(),
);

/** The field of a member's function that leads back to it, to know one that a mixin has copied elsewhere. */
const MEMBER = /* @__PURE__ */ Symbol.for("oncely.member");

export function recordFunction(member: AnyMember): void {
  Object.defineProperty(member.memoized, MEMBER, { value: member, configurable: true });
}

/** Never name this `declare`: Bun before 1.4 takes a statement that starts so for the keyword, and crashes. */
export function recordMember(owner: object, member: AnyMember): void {
  byOwner.set(owner, (byOwner.get(owner) ?? new Set<AnyMember>()).add(member));
}

/** An object, then its prototypes, without the two that every object or every class has. */
export function chainOf(object: object | null): object[] {
  if (!object || object === Object.prototype || object === Function.prototype) return [];
  return [object, ...chainOf(Object.getPrototypeOf(object))];
}

/** The method or the getter that `owner` itself has under `name`. */
export function ownFunction(owner: object, name: PropertyKey): unknown {
  const descriptor = Object.getOwnPropertyDescriptor(owner, name);
  return descriptor?.get ?? descriptor?.value;
}

/** The nearest link of an object's chain that has `name` itself. */
export function ownerOfName(object: object, name: PropertyKey): object | undefined {
  return chainOf(object).find((link) => Object.hasOwn(link, name));
}

/** The link that has a member's function. None has a private member's, or one that another decorator has wrapped. */
export function ownerOfMember(object: object, { name, memoized }: AnyMember): object | undefined {
  return chainOf(object).find((link) => ownFunction(link, name) === memoized);
}

/** Adds the members that `membersOn` finds on each link of an object's chain, the nearest first. */
function collect(
  members: Members,
  object: object,
  membersOn: (owner: object) => [string | symbol, AnyMember][],
): Members {
  const chain = chainOf(object);
  const seen = new Set(members.values());
  chain.forEach((owner, depth) => {
    for (const [ownName, member] of membersOn(owner)) {
      if (seen.has(member)) continue;
      seen.add(member);
      // One that is overridden still answers calls through `super`, so it is listed too.
      const isOverridden = chain.slice(0, depth).some((nearer) => Object.hasOwn(nearer, ownName));
      let name = isOverridden ? `super.${String(ownName)}` : ownName;
      while (members.has(name)) name = `super.${String(name)}`;
      members.set(name, member);
    }
  });
  return members;
}

/** The members that were memoized on an object or on its prototypes. */
export function declaredMembersOf(object: object): Members {
  return collect(new Map(), object, (owner) =>
    [...(byOwner.get(owner) ?? [])].reverse().map((member) => [member.name, member]),
  );
}

function copiedMember(owner: object, name: PropertyKey): AnyMember | undefined {
  const own = ownFunction(owner, name);
  const member: AnyMember | undefined = typeof own === "function" ? Reflect.get(own, MEMBER) : undefined;
  // A wrapper takes over the fields of what it wraps.
  return member?.memoized === own ? member : undefined;
}

/** Those, and the members that were copied there. */
export function membersOf(object: object): Members {
  return collect(declaredMembersOf(object), object, (owner) => {
    // An array has a key for each element, and may have millions.
    const names = Array.isArray(owner) || ArrayBuffer.isView(owner) ? [] : Reflect.ownKeys(owner);
    return names.flatMap((name): [string | symbol, AnyMember][] => {
      const member = copiedMember(owner, name);
      return member ? [[name, member]] : [];
    });
  });
}

/** The member that was memoized or copied under `name`. It looks at no other key. */
export function memberNamed(object: object, name: string | symbol): AnyMember | undefined {
  const owner = ownerOfName(object, name);
  return declaredMembersOf(object).get(name) ?? (owner && copiedMember(owner, name));
}
