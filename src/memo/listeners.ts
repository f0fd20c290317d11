import { emit } from "../support/events.ts";
import type { MemberEvent } from "./types.ts";

export interface Subscription {
  readonly listener: (event: object) => unknown;
  /** The member's name, for a listener to a whole object. */
  readonly member?: string;
}

export function notify(
  subscriptions: readonly Subscription[],
  type: MemberEvent["type"],
  args: readonly unknown[],
  value: unknown,
): void {
  for (const { listener, member } of subscriptions) {
    if (member !== undefined) emit(listener, { type, member, args: [...args], value });
    // `MemoEvent` has neither of these types, and a listener may rely on that.
    else if (type !== "delete" && type !== "clear") emit(listener, { type, args: [...args] });
  }
}
