/** The key of one call of a `@cached` method. Stored data depends on its shape never changing. */
import { type Class, nameInKeys } from "../codec/class-name.ts";
import { type Path, placeIn } from "../codec/print.ts";
import { refuse, show } from "../core/checks.ts";
import { type Identity, identify, identifyClass } from "./namesakes.ts";
import { type Callee, readKey } from "./wrap.ts";

/** A method, as it was decorated. */
export interface CachedMethod {
  member: unknown;
  /** The function that took its place. */
  replacement: object;
  /** The prototype or the class that it is on. A standard decorator is not told. */
  owner: object | undefined;
  /** Stands for its source. */
  code: string;
  /** These two are the options of `@cached`. */
  name: string | undefined;
  key: ((...args: unknown[]) => unknown) | undefined;
}

/** One call of a method, as the single argument of a wrapped function. */
export interface Invocation {
  receiver: object;
  args: unknown[];
  callee: Callee;
  cacheKey(): unknown;
}

const REMEDY =
  "A cacheKey may be a field or a method, and for a service any constant will do. Or give @cached a key option";

/** What an error calls each part of an invocation's `cacheKey`. */
const PARTS: Record<string, string> = { this: "this", args: "arguments", key: "key()" };

function place([, , part = "args", ...steps]: Path): string {
  return placeIn(PARTS[part] ?? "the key", steps);
}

/** The receiver of a static method is its class. */
export function receiverClass(object: object): Class | undefined {
  return typeof object === "function" ? object : Object.getPrototypeOf(object)?.constructor;
}

/** The class that declares the method, which tells an override from the method that it calls. */
function declarerOf({ member, replacement, owner }: CachedMethod, receiver: object): Class | undefined {
  if (typeof member !== "string") return undefined;
  // What one of our decorators puts in a method's place inherits from it.
  const isReplacement = (value: object): boolean =>
    value === replacement || Object.prototype.isPrototypeOf.call(replacement, value);
  let link: object | undefined = receiver;
  while (link && !isReplacement(Object.getOwnPropertyDescriptor(link, member)?.value)) {
    link = Object.getPrototypeOf(link);
  }
  const found = link ?? owner;
  return typeof found === "function" ? found : found?.constructor;
}

export function invocationOf(method: CachedMethod, receiver: object, args: unknown[]): Invocation {
  const { member, name, key } = method;
  const identities: Identity[] = [];
  const caching = `cache the method ${show(member)}`;
  const nameOf = (Class: Class | undefined): string | undefined => {
    const className = Class && nameInKeys(Class, caching);
    const identity = Class && className && identifyClass(Class);
    if (identity) identities.push(identity);
    return className;
  };

  const declarer = name ? undefined : nameOf(declarerOf(method, receiver));
  if (!name && !declarer) {
    refuse(name, "name", caching, "given, as its class cannot be told");
  }
  const title = name ?? `${declarer}.${member}`;
  const action = `call ${title}`;
  const methodInKey = name ?? [declarer, member];
  identities.push(identifyMethod(title, method.code));
  // An instance is printed with its class. Under `key` that must be added, or two subclasses would share.
  const needsClass = key ? !name && !!receiver : typeof receiver === "function";
  const className = needsClass ? nameOf(receiverClass(receiver)) : undefined;

  function cacheKey(): unknown {
    if (!key)
      return { method: methodInKey, this: className ? staticReceiver(receiver, className) : receiver, args };
    const ownKey = cacheKeyOf(receiver) ?? undefined;
    const given = readKey(key.apply(receiver, args), action);
    return {
      method: methodInKey,
      class: className,
      key: given,
      ...(ownKey !== undefined && { this: ownKey }),
    };
  }

  return {
    receiver,
    args,
    cacheKey,
    callee: { name: `@${title}`, identities, action, place, remedy: REMEDY },
  };
}

export function identifyMethod(title: string, code: string): Identity {
  return identify(`method ${title}`, code);
}

function cacheKeyOf(receiver: { cacheKey?: unknown } | undefined): unknown {
  const cacheKey = receiver?.cacheKey;
  return typeof cacheKey === "function" ? cacheKey.call(receiver) : cacheKey;
}

/** A class stands in a key as its name and any `cacheKey` that it has. */
function staticReceiver(receiver: object, className: string): object {
  const key = cacheKeyOf(receiver);
  return { class: className, ...(key !== undefined && { key }) };
}
