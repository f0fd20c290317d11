import { standInForMember } from "../../core/wrapper.ts";
import type { Member } from "./member.ts";
import { chainOf, ownerOfMember } from "./registry.ts";

type Setter = (this: object, value: unknown) => void;

/** Wraps the setter that goes with a memoized getter, so that a write empties the getter. */
export function invalidatingSetter(member: Member, setter: Setter): Setter {
  const invalidating: Setter = function (value) {
    member.preset.delete(this);
    setter.call(this, value);
    // Keep the value if the setter has preset it.
    if (!member.preset.has(this)) member.clear(this);
  };
  return standInForMember(invalidating, setter);
}

/**
 * A standard decorator is shown neither the setter nor the class. So the setter is found, and wrapped in place,
 * when the getter is first used on an object. Until then a write has nothing to empty.
 */
export function wrapSettersOnUse(member: Member): void {
  const { name } = member;
  const seen = new WeakSet<object>();
  const wrapped = new WeakSet<object>();
  member.onFirstUse = (object) => {
    const start = Object.hasOwn(object, name) ? object : Object.getPrototypeOf(object);
    if (!start || seen.has(start)) return;
    seen.add(start);
    // Under another decorator the getter cannot be recognised, so any setter of its name may be the one.
    const owner = ownerOfMember(start, member);
    for (const link of owner ? [owner] : chainOf(start)) {
      const setter = Object.getOwnPropertyDescriptor(link, name)?.set;
      if (setter && !wrapped.has(link))
        Reflect.defineProperty(link, name, { set: invalidatingSetter(member, setter) });
      wrapped.add(link);
    }
  };
}
