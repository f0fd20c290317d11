/**
 * State that every copy of oncely in a program has in common. A program has two when it both imports and
 * requires the package, or when two bundles or two versions meet.
 *
 * Releases meet here too, so what is shared under a name must keep its shape. To change it, take a new name.
 */
import { refuse } from "./checks.ts";

/** Gives the value that is shared under `name`. The first copy to ask brings it. */
export function sharedByCopies<T>(name: string, initial: T): T {
  const key = Symbol.for(`oncely.${name}`);
  // On a global object that is frozen this does nothing, and each copy keeps its own.
  if (!(key in globalThis)) Reflect.defineProperty(globalThis, key, { value: initial });
  return Reflect.get(globalThis, key) ?? initial;
}

/** Refuses an object that only the copy which made it can use, or a value that is not one at all. */
export function refuseForeign(value: unknown, name: string, action: string, constraint: string): never {
  const remedy = "One from another copy of oncely will not do: import or require it in the same way";
  return refuse(
    value,
    name,
    action,
    constraint,
    TypeError,
    typeof value === "object" && value ? remedy : undefined,
  );
}
