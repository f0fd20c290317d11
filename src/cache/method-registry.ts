/** Finds an object's `@cached` method for `cachedOf`, also when another decorator has wrapped it. */
import { sharedByCopies } from "../core/copies.ts";

/** Deletes one of a method's results, or all. */
type Remover = (how: "delete" | "clear", receiver: object, args: unknown[]) => Promise<void>;

/** The field that has the remover, on the function that took a method's place. */
const REMOVER = /* @__PURE__ */ Symbol.for("oncely.remover");

/** Those functions, by a prototype or a class and then by name. A user's class may be frozen, so it gets no field. */
const places = /* @__PURE__ */ sharedByCopies(
  "cached methods by owner",
  /* @__PURE__ */ new WeakMap<object, Map<unknown, object>>(),
);

export function recordRemover(replacement: object, remover: Remover): void {
  Object.defineProperty(replacement, REMOVER, { value: { replacement, remover }, configurable: true });
}

export function recordPlace(owner: object, name: unknown, replacement: object): void {
  places.set(owner, (places.get(owner) ?? new Map()).set(name, replacement));
}

function removerOf(fn: unknown): Remover | undefined {
  const field: { replacement: object; remover: Remover } | undefined = Object(fn)[REMOVER];
  // A wrapper takes over the fields of what it wraps, and may cache under other keys.
  return field?.replacement === fn ? field?.remover : undefined;
}

export function findRemover(receiver: object, name: PropertyKey): Remover | undefined {
  let remover = removerOf(Reflect.get(receiver, name));
  for (let link = receiver; link && !remover; link = Object.getPrototypeOf(link)) {
    remover = removerOf(places.get(link)?.get(name));
  }
  return remover;
}
