/**
 * `resetMemos()` reaches every memo without keeping any alive: it ends an epoch, and a memo from that epoch clears
 * itself when next used. A list of `WeakRef`s would not do, as each keeps its memo until the code that made it yields.
 */
import { sharedByCopies } from "../core/copies.ts";
import { enlist, type Weak, weakly } from "../core/weak.ts";

/** Until a program first resets its memos, an optimiser can take the field for a constant. */
export interface Epoch {
  isCurrent: boolean;
}

interface Resettable {
  clearIfReset(): void;
}

export const NO_EPOCH: Epoch = { isCurrent: false };
let epoch: Epoch = { isCurrent: true };

/** The memos that a reset clears at once, so that their `dispose` and listeners are called. */
const eagerMemos = /* @__PURE__ */ new Set<Weak<Resettable>>();

/** The `startEpoch` of each copy of oncely that has made a memo. */
const epochStarters = /* @__PURE__ */ sharedByCopies("memo resets", /* @__PURE__ */ new Set<() => void>());

function startEpoch(): void {
  epoch.isCurrent = false;
  epoch = { isCurrent: true };
  for (const reference of [...eagerMemos]) reference.deref()?.clearIfReset();
}

export function currentEpoch(): Epoch {
  epochStarters.add(startEpoch);
  return epoch;
}

/** Has `resetMemos()` empty a memo at once. */
export function resetEagerly(memo: Resettable): void {
  enlist(eagerMemos, weakly(memo));
}

export function clearEveryMemo(): void {
  for (const start of epochStarters) start();
}
