/**
 * One key of a `Once`: its latest run, and that run's result.
 *
 * The lease and the result are one record, and only the latest run's token can end it. So a holder whose lease has
 * lapsed can still record its result while nobody has taken over, and never once somebody has.
 *
 * A run that throws is the answer to the calls that waited for it, and to no later one. A call tells the two apart
 * by naming the attempt that it has seen running, so no clock is involved.
 *
 * An interrupt marks the token. So the holder's next renewal fails, in any release, and its result still counts.
 *
 * src/once/lua.ts is the same for Redis.
 */
import type { ClockBounds } from "../store/store.ts";
import { after, type Definition } from "../work/operations.ts";
import { isText } from "../work/stored-text.ts";
import type { OnceStatus } from "./types.ts";

/** "noResult" has finished, but its result could not be stored. "unused" never called its work. */
export type RunEnd = "done" | "noResult" | "failed" | "unused";

/** A handle's times. A `ttl` of 0 is for good. */
export interface Terms {
  leaseTtl: number;
  ttl: number;
}

export type Beginning =
  /** The caller has the lease if the token is its own. */
  | { status: "running"; token: string; fence: number; attempt: number }
  /** The text is the result, or why there is none. "failed" is only for a caller that has waited. */
  | { status: "done" | "noResult" | "failed"; text: string }
  | { status: "conflict" };

export interface Reading extends Pick<OnceStatus, "state" | "attempts"> {
  /** These two are of a run that is running or interrupted. The fence is 0 if it is no longer known. */
  token?: string;
  fence?: number;
}

export interface OnceOperations {
  /**
   * An empty fingerprint matches any. `waitedFor` is the first attempt that the caller has waited for, or 0. A resend
   * finds its own token, and so needs no receipt.
   */
  begin(terms: Terms, token: string, fingerprint: string, waitedFor: number): Beginning;
  /** Replies with the time that the lease has left, or false if there is none. It can ask to be notified of the end. */
  watch(wantsNotice: boolean): number | false;
  /** It succeeds even after the lease has lapsed, if nobody has taken over. */
  renew(terms: Terms, token: string): boolean;
  /** "awaited" is "ended", and someone has asked to be notified. */
  end(terms: Terms, token: string, how: RunEnd, text: string): "ended" | "awaited" | "lost";
  read(): Reading;
  /** Ends the lease, if there is one. It replies as `end` does. */
  interrupt(): "ended" | "awaited" | false;
  forget(): boolean;
}

export interface OnceRun {
  state: "running" | "done" | "noResult" | "failed";
  token: string;
  /** The token of the interrupted run that this one has taken over from, if any. */
  previous: string;
  fence: number;
  attempt: number;
  fingerprint: string;
  /** The end of the lease. */
  until: number;
  expires: number;
  isAwaited: boolean;
  /** A failure's message stays during the next run, which may be given back unused. */
  text: string;
}

/** The `previous` of a run that is the latest again. If it too is unused, the one before it need not have thrown. */
const UNKNOWN = "-";

/** Follows the token of a run whose lease was ended for it. */
const INTERRUPTED = "_";

/** The token that a caller is shown for a run in another's transaction, which has the record locked. */
export const IN_TRANSACTION = "";

/** With no attempt, a key is idle. */
const FORGOTTEN: Omit<OnceRun, "fence" | "expires"> = {
  state: "failed",
  token: "",
  previous: "",
  attempt: 0,
  fingerprint: "",
  until: 0,
  isAwaited: false,
  text: "",
};

/** A record outlasts its run by a little. */
function current(run: OnceRun | undefined, { earliest }: ClockBounds): OnceRun | undefined {
  return run && run.expires > earliest ? run : undefined;
}

function isLeased(run: OnceRun | undefined, { earliest }: ClockBounds): boolean {
  return run?.state === "running" && run.until > earliest;
}

export function isLeasedTo(run: OnceRun | undefined, token: string, now: ClockBounds): boolean {
  return isLeased(run, now) && run?.token === token;
}

function expiry(now: ClockBounds, ttl: number, from = 0): number {
  return ttl > 0 ? after(now, from + ttl) : Infinity;
}

/** If the holder dies, the record stays for `ttl`, to tell the next its attempt. */
function leased({ leaseTtl, ttl }: Terms, now: ClockBounds): Pick<OnceRun, "until" | "expires"> {
  return { until: after(now, leaseTtl), expires: expiry(now, ttl, leaseTtl) };
}

function running({ token, fence, attempt }: OnceRun): Beginning {
  return { status: "running", token, fence, attempt };
}

/** Gives nothing if a new run may begin. */
function reasonNotToBegin(
  run: OnceRun,
  now: ClockBounds,
  token: string,
  fingerprint: string,
): Beginning | undefined {
  if (fingerprint && run.fingerprint && fingerprint !== run.fingerprint) return { status: "conflict" };
  if (run.state === "done" || run.state === "noResult") return { status: run.state, text: run.text };
  const isResend = run.token === token || run.token === token + INTERRUPTED;
  return isLeased(run, now) || isResend ? running(run) : undefined;
}

export const onceSteps: Definition<OnceRun, OnceOperations> = {
  name: "once 3",
  steps: {
    begin(state, now, terms, token, fingerprint, waitedFor) {
      const last = current(state, now);
      const result = last && reasonNotToBegin(last, now, token, fingerprint);
      if (result) return { state, result };
      if (last?.state === "failed" && waitedFor > 0 && last.attempt >= waitedFor)
        return { state, result: { status: "failed", text: last.text } };
      const run: OnceRun = {
        state: "running",
        token,
        previous: last?.state === "running" ? last.token : "",
        fence: Math.max((state?.fence ?? 0) + 1, Math.floor(now.latest * 1000)),
        attempt: (last?.attempt ?? 0) + 1,
        fingerprint: fingerprint || (last?.fingerprint ?? ""),
        ...leased(terms, now),
        isAwaited: last?.state === "running" && last.isAwaited,
        text: last?.text ?? "",
      };
      return { state: run, result: running(run) };
    },
    watch(state, now, wantsNotice) {
      if (!state || !isLeased(state, now)) return { state, result: false };
      const result = Math.ceil(state.until - now.earliest);
      return { state: wantsNotice && !state.isAwaited ? { ...state, isAwaited: true } : state, result };
    },
    renew(state, now, terms, token) {
      const run = current(state, now);
      if (run?.token !== token || run.state !== "running") return { state, result: false };
      return { state: { ...run, ...leased(terms, now) }, result: true };
    },
    end(state, now, { ttl }, token, how, text) {
      const run = current(state, now);
      const bringsResult = how === "done" || how === "noResult";
      const isOwn = run?.token === token || (bringsResult && run?.token === token + INTERRUPTED);
      if (!run || !isOwn) return { state, result: "lost" };
      const result = run.isAwaited ? "awaited" : "ended";
      const hasResultAfterAll = run.state === "noResult" && how === "done";
      if (run.state !== "running" && !hasResultAfterAll) return { state, result };
      const ended = { ...run, previous: "", until: 0, expires: expiry(now, ttl) };
      if (how !== "unused") return { state: { ...ended, state: how, text }, result };
      const attempt = run.attempt - 1;
      // The interrupted run is the latest again, and its holder may yet bring its result.
      if (run.previous && attempt > 0)
        return { state: { ...ended, token: run.previous, previous: UNKNOWN, attempt }, result };
      const fingerprint = attempt > 0 ? run.fingerprint : "";
      return { state: { ...ended, state: "failed", attempt, fingerprint }, result };
    },
    read(state, now) {
      const run = current(state, now);
      if (!run?.attempt) return { state, result: { state: "idle", attempts: 0 } };
      const { token, attempt: attempts } = run;
      if (run.state !== "running")
        return { state, result: { state: run.state === "failed" ? "failed" : "done", attempts } };
      const fence = run.previous === UNKNOWN ? 0 : run.fence;
      return {
        state,
        result: { state: isLeased(run, now) ? "running" : "interrupted", attempts, token, fence },
      };
    },
    interrupt(state, now) {
      if (!state || !isLeased(state, now)) return { state, result: false };
      const result = state.isAwaited ? "awaited" : "ended";
      return { state: { ...state, token: state.token + INTERRUPTED, until: 0 }, result };
    },
    forget(state, now) {
      const run = current(state, now);
      if (!run?.attempt || isLeased(run, now)) return { state, result: false };
      // The fence stays for a moment, as the next run's clock may be estimated lower than this one's was.
      return { state: { ...FORGOTTEN, fence: run.fence, expires: Math.floor(now.earliest) }, result: true };
    },
  },
  effects: { renew: "keep", end: "free", interrupt: "free", forget: "free" },
  whenLocked: { begin: (begun) => ({ ...begun, token: IN_TRANSACTION }), forget: () => false },
  mostlyReading: ["begin", "watch", "read"],
  keepUntil: ({ expires }) => expires,
  parse(run: OnceRun) {
    const { state, token, previous, fence, attempt, fingerprint, until, expires, isAwaited, text } = run;
    const isSound =
      ["running", "done", "noResult", "failed"].includes(state) &&
      [token, previous, fingerprint, text].every(isText) &&
      [fence, attempt, until, expires].every((number) => Number.isSafeInteger(number) && number >= 0) &&
      typeof isAwaited === "boolean";
    return isSound ? { ...run, expires: expires || Infinity } : undefined;
  },
  print: (run) => ({ ...run, expires: run.expires < Infinity ? run.expires : 0 }),
};
