import type { Member } from "./member.ts";

type Setter = (this: object, value: unknown) => void;

/** Wraps the setter that goes with a memoized getter, so that a write empties the getter. */
export function emptyingSetter(member: Member, setter: Setter): Setter {
  return function (value) {
    member.preset.delete(this);
    // Before, for a setter that writes and then reads. After, for one that reads and then writes.
    member.clear(this);
    try {
      setter.call(this, value);
    } finally {
      // A setter that has given the getter its value knows best.
      if (!member.preset.has(this)) member.clear(this);
    }
  };
}
