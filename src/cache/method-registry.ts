/** Finds an object's `@cached` method for `cachedOf`, also when another decorator has wrapped it. */
import { sharedByCopies } from "../core/copies.ts";

/** Deletes one of a method's results, or all. */
type Remover = (how: "delete" | "clear", receiver: object, args: unknown[]) => Promise<void>;

const registry = /* @__PURE__ */ sharedByCopies("cached methods", {
  /** By the function that took a method's place. */
  removers: /* @__PURE__ */ new WeakMap<object, Remover>(),
  /** Those functions, by a prototype or a class and then by name. */
  places: /* @__PURE__ */ new WeakMap<object, Map<unknown, object>>(),
});

export function recordRemover(replacement: object, remover: Remover): void {
  registry.removers.set(replacement, remover);
}

export function recordPlace(owner: object, name: unknown, replacement: object): void {
  registry.places.set(owner, (registry.places.get(owner) ?? new Map()).set(name, replacement));
}

export function findRemover(receiver: object, name: PropertyKey): Remover | undefined {
  let remover = registry.removers.get(Reflect.get(receiver, name));
  for (let link = receiver; link && !remover; link = Object.getPrototypeOf(link)) {
    const replacement = registry.places.get(link)?.get(name);
    remover = replacement && registry.removers.get(replacement);
  }
  return remover;
}
