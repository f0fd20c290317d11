/**
 * The steps of one key of a throttle. usage.ts has the counting, and record.ts what is stored.
 *
 * lua.ts does the same on Redis, and sql.ts in one statement. This is the specification of both.
 */
import type { Machine } from "../store/machine.ts";
import type { ClockBounds } from "../store/store.ts";
import { type Entry, throttleFormat, type Usage, usageIn, withUsage } from "./record.ts";
import { inMicroseconds, type Rule, timeHeld, timeToGain } from "./rule.ts";
import { adding, givingBack, keeping, totalOf, whenBack } from "./usage.ts";

/**
 * | `op` | What it does |
 * |---|---|
 * | take | Uses `amount` if that keeps the key within `limit`. If not, it blocks the key for `time`, if that is above 0 |
 * | peek | Answers as a take would |
 * | add | Uses `amount`, whatever the limit |
 * | refund | Frees the newest `amount` |
 * | giveBack | Frees `amount` of a take whose reading had `time` as its `until`, unless the key has been reset since |
 * | raise | Makes what is used at least `amount` |
 * | block | Blocks the key for at least `time` |
 * | reset | Frees all, and ends a block. It is remembered until `time`, and while a take of `amount` would count |
 */
export interface ThrottleRequest {
  op: "take" | "peek" | "add" | "refund" | "giveBack" | "raise" | "block" | "reset";
  rule: Rule;
  amount: number;
  limit: number;
  /** In microseconds. */
  time: number;
  /** Of a `giveBack`: that of its take's reading. */
  lastReset?: number;
  /** Whether its caller wants to hear of a fault at once. */
  isHurried?: boolean;
}

/** A key after a request. */
export interface Reading {
  /** Whether a take was allowed, or that of a peek would be. */
  isAllowed: boolean;
  used: number;
  /** These three are in milliseconds, and not rounded. */
  retryIn: number;
  resetIn: number;
  blockedFor: number;
  /** Of a take: until when its tokens are sure to count, for a `giveBack`. */
  until: number;
  /** The `at` of the key's last reset, or 0 if none is remembered. */
  lastReset: number;
  /** Of a refusal: the key as it stands, and whether this request is what blocked it. */
  refusal?: { usage: Usage; now: ClockBounds; hasBlocked: boolean };
  /** The store's time in milliseconds, if that is outside a quota's period. Nothing has then been done. */
  outsideAt?: number;
}

/** For an answer that says nothing of the key. */
export const NO_READING: Reading = {
  isAllowed: false,
  used: 0,
  retryIn: 0,
  resetIn: 0,
  blockedFor: 0,
  until: 0,
  lastReset: 0,
};

export function isOutside(rule: Rule, now: number): boolean {
  return rule.kind === "quota" && (now >= rule.end || now < rule.end - rule.period);
}

export function outsideReading(now: number): Reading {
  return { ...NO_READING, outsideAt: now / 1000 };
}

/** These name no `count`, so a bucket goes on at the rate that its last take had. */
export function keepsRate({ op }: ThrottleRequest): boolean {
  return op === "refund" || op === "block";
}

function atItsRate(request: ThrottleRequest, entries: Entry[] | undefined): ThrottleRequest {
  const { rule } = request;
  const slot = keepsRate(request) && entries?.find(({ name }) => name === rule.shape);
  if (!slot || slot.since === undefined) return request;
  return { ...request, rule: { ...rule, period: slot.until - slot.since, count: slot.used } };
}

/** A bucket's tokens may have been taken at a slower rate than the reset names, or from a larger burst. */
function outlasting(request: ThrottleRequest, entries: Entry[] | undefined): ThrottleRequest {
  const last = entries?.findLast(({ name }) => name === request.rule.shape);
  return last ? { ...request, time: last.until } : request;
}

/** A script or a statement steps a batch by one rule. */
function haveOneRule(one: ThrottleRequest, other: ThrottleRequest): boolean {
  const [first, second] = [one.rule, other.rule];
  if (first.shape !== second.shape) return false;
  if (first.kind === "quota") return second.kind === "quota" && first.end === second.end;
  if (first.kind === "window") return true;
  return keepsRate(one) === keepsRate(other) && first.count === second.count;
}

const fits = ({ amount, limit }: ThrottleRequest, { slots, blockedUntil }: Usage): boolean =>
  blockedUntil === 0 && totalOf(slots) + amount <= limit;

/** Gives `usage` itself if there is nothing to write. */
export function afterRequest(request: ThrottleRequest, usage: Usage, now: ClockBounds): Usage {
  const { op, rule, amount, limit, time } = request;
  const { slots, blockedUntil, reset } = usage;
  switch (op) {
    case "take":
      if (fits(request, usage))
        return { slots: adding(amount, slots, rule, now, limit - amount), blockedUntil, reset };
      return blockedUntil === 0 && time > 0 ? { ...usage, blockedUntil: now.latest + time } : usage;
    case "peek":
      return usage;
    case "add": {
      const room = Number.MAX_SAFE_INTEGER - totalOf(slots);
      return { ...usage, slots: adding(Math.min(amount, room), slots, rule, now) };
    }
    case "refund":
      return { ...usage, slots: keeping(Math.max(0, totalOf(slots) - amount), slots, rule) };
    case "giveBack": {
      const isCancelled = reset && reset.at !== request.lastReset;
      return { ...usage, slots: isCancelled ? slots : givingBack(amount, time, slots, rule, now) };
    }
    case "raise":
      return { ...usage, slots: adding(amount - totalOf(slots), slots, rule, now) };
    case "block":
      return time > 0 ? { ...usage, blockedUntil: Math.max(blockedUntil, now.latest + time) } : usage;
    case "reset": {
      const at = Math.max(now.latest, (reset?.at ?? 0) + 1);
      const heldUntil = rule.kind === "quota" ? rule.end : now.latest + timeHeld(amount, rule);
      return {
        slots: [],
        blockedUntil: 0,
        reset: { at, until: Math.max(heldUntil, time, reset?.until ?? 0) },
      };
    }
  }
}

/** `now` is in microseconds, here and above. */
export function readingOf(request: ThrottleRequest, before: Usage, after: Usage, now: ClockBounds): Reading {
  const { op, rule, amount, limit } = request;
  const { slots, blockedUntil } = after;
  const from = (time: number): number => Math.max(0, time - now.earliest) / 1000;
  const [used, lastEnd] = [totalOf(slots), slots.at(-1)?.until ?? 0];
  // Those ahead of them in a bucket may be given back, and then these are the next to come back.
  const until = rule.kind === "bucket" ? now.latest + timeToGain(amount, rule) : lastEnd;
  const isAllowed = (op !== "take" && op !== "peek") || fits(request, before);
  const resetIn = from(Math.max(lastEnd, blockedUntil));
  const lastReset = after.reset?.at ?? 0;
  const reading = { isAllowed, used, retryIn: 0, resetIn, blockedFor: from(blockedUntil), until, lastReset };
  if (isAllowed) return reading;
  const missing = used + amount - limit;
  const retryIn = from(Math.max(blockedUntil, missing > 0 ? whenBack(missing, slots, rule) : 0));
  return { ...reading, retryIn, refusal: { usage: after, now, hasBlocked: after !== before } };
}

export const throttleMachine: Machine<Entry[], ThrottleRequest, Reading> = {
  name: "throttle 4",
  format: throttleFormat.format,
  parse: throttleFormat.parse,
  print: throttleFormat.print,
  step(state, { earliest, latest }, given) {
    const request = given.op === "reset" ? outlasting(given, state) : atItsRate(given, state);
    const { rule } = request;
    const now = { earliest: inMicroseconds(earliest), latest: inMicroseconds(latest) };
    if (isOutside(rule, now.latest)) return { state, result: outsideReading(now.latest) };
    const before = usageIn(state, rule, now.earliest);
    const after = afterRequest(request, before, now);
    const result = readingOf(request, before, after, now);
    return { state: after === before ? state : withUsage(state, after, rule, now.earliest), result };
  },
  keepUntil: (entries) => Math.max(...entries.map(({ until }) => until)) / 1000,
  effect: ({ op }) => (op === "reset" || op === "giveBack" || op === "refund" ? "free" : "grow"),
  canShare: haveOneRule,
  mostlyReads: ({ op }) => op === "peek",
  failsFast: ({ isHurried }) => !!isHurried,
};
