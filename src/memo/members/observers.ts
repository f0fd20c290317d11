/** Listeners to a whole object, which hear more than a memo's own do. */
import { emit } from "../../core/events.ts";
import { resetEagerly } from "../epoch.ts";
import type { Memo } from "../memo.ts";
import type { MemberEvent } from "../types.ts";

type MemberListener = (event: MemberEvent) => unknown;

interface Subscription {
  readonly member: string;
  readonly listener: MemberListener;
}

const subscriptions = /* @__PURE__ */ new WeakMap<Memo, readonly Subscription[]>();

function setSubscriptions(memo: Memo, current: readonly Subscription[]): void {
  subscriptions.set(memo, current);
  memo.observer = undefined;
  if (current.length > 0) {
    memo.observer = (type, args, value) => {
      for (const { member, listener } of current) emit(listener, { type, member, args: [...args], value });
    };
  }
  // The memo looks again at whether its hits can skip the reporting.
  memo.listen(memo.listeners);
}

/** Has `listener` hear of one member's memo. Returns a function that removes it. */
export function observe(memo: Memo, member: string, listener: MemberListener): () => void {
  // Apply any earlier reset first, so that the new listener is not told of it.
  memo.clearIfReset();
  if (!subscriptions.has(memo)) resetEagerly(memo);
  const subscription = { member, listener };
  const others = (): Subscription[] =>
    (subscriptions.get(memo) ?? []).filter((other) => other !== subscription);
  setSubscriptions(memo, [...others(), subscription]);
  return () => setSubscriptions(memo, others());
}
