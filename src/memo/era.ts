/**
 * `resetMemos()` reaches every memo without keeping any alive: it ends an era, and a memo from that era empties itself
 * when it is next used. A list of `WeakRef`s would not do, as each keeps its memo until the code that made it yields.
 */
import { sharedByCopies } from "../core/copies.ts";
import { enlist, type Weak, weakly } from "../core/weak.ts";

/** Until a program first resets its memos, an optimiser can take the field for a constant. */
export interface Era {
  isCurrent: boolean;
}

interface Resettable {
  catchUp(): void;
}

export const NO_ERA: Era = { isCurrent: false };
let era: Era = { isCurrent: true };

/** The memos that are emptied at once instead, as a `dispose` or a listener is to hear of it. */
const watched = /* @__PURE__ */ new Set<Weak<Resettable>>();

/** The `startEra` of each copy of oncely that has made a memo. */
const eraStarters = /* @__PURE__ */ sharedByCopies("memo resets", /* @__PURE__ */ new Set<() => void>());

function startEra(): void {
  era.isCurrent = false;
  era = { isCurrent: true };
  for (const reference of [...watched]) reference.deref()?.catchUp();
}

export function currentEra(): Era {
  eraStarters.add(startEra);
  return era;
}

/** Has `resetMemos()` empty a memo at once. */
export function watch(memo: Resettable): void {
  enlist(watched, weakly(memo));
}

export function clearEveryMemo(): void {
  for (const start of eraStarters) start();
}
