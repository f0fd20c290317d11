/**
 * Frameworks keep what they know of a function on the function: NestJS has a route's path and its guards'
 * roles there. A wrapper that lost them would lose the route, or let a caller past the guard.
 */

/** What the reflect-metadata package adds to `Reflect`. */
interface MetadataApi {
  getOwnMetadataKeys?(target: object): unknown[];
  getOwnMetadata(key: unknown, target: object): unknown;
  defineMetadata(key: unknown, value: unknown, target: object): void;
}

/** Every function has the first five. With the last, `util.promisify` would go around the wrapper. */
const NOT_COPIED: PropertyKey[] = [
  "name",
  "length",
  "prototype",
  "caller",
  "arguments",
  /* @__PURE__ */ Symbol.for("nodejs.util.promisify.custom"),
];

interface Named {
  readonly name: string;
  readonly length: number;
}

/** Gives `wrapper` the name, length, properties and metadata of `original`, and then `own` properties over those. */
export function standIn<F extends object>(wrapper: F, original: Named, own: object = {}): F {
  const properties: PropertyDescriptorMap = {
    name: { value: original.name },
    length: { value: original.length },
  };
  for (const key of Reflect.ownKeys(original)) {
    if (!NOT_COPIED.includes(key)) properties[key] = Object.getOwnPropertyDescriptor(original, key) ?? {};
  }
  Object.defineProperties(wrapper, Object.assign(properties, Object.getOwnPropertyDescriptors(own)));
  const metadata = Reflect as typeof Reflect & MetadataApi;
  for (const key of metadata.getOwnMetadataKeys?.(original) ?? []) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}

/**
 * `standIn` for a decorator's replacement, which also inherits from the member. That brings metadata from a
 * library that cannot list it, and what a later decorator puts on `target[name]`, which is still the original.
 */
export function standInForMember<F extends object>(replacement: F, member: Named): F {
  return Object.setPrototypeOf(standIn(replacement, member), member);
}
