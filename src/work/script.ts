/**
 * Puts operations to a script. Concurrent calls travel as one JSON list, under a writer's id and serial so that a
 * resend changes nothing. lua.ts is the other end.
 */
import type { Outcome } from "../core/batcher.ts";
import { show } from "../core/checks.ts";
import { LimitError, StoreError } from "../core/errors.ts";
import type { Lua, ScriptCall, ScriptContext } from "../store/lua.ts";
import { foreignReceipt } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import type { Store } from "../store/store.ts";
import { operationsSource } from "./lua.ts";
import type { OperationCall } from "./operations.ts";
import { roomIn } from "./stored-text.ts";

export interface OperationsScript {
  name: string;
  /** See `operationsSource` for these two. */
  body(): string;
  shortCut?(): string;
  /** The keys that it keeps beside the record, from `KEYS[3]` on. Default: none. */
  siblings?: string[];
  /**
   * An operation whose first argument is an amount, so that calls which differ in nothing else can go as one.
   * It replies "unsafe" if it refuses the amount. A number in its reply is the total after the amount.
   */
  additive?: string;
}

/** An operation's result, or why it has none: the start of a record that cannot be read, or that the server is full. */
interface Reply {
  unreadable?: string;
  refused?: "OOM";
}

/** A client may queue a command while it reconnects, and resend it long after its caller has given up. */
const MIN_HORIZON_MS = 60_000;

const amountOf = ({ args }: OperationCall): number => Number(args[0]);

/** One call for the sum of the amounts, if there are several, all positive, in calls that are otherwise the same. */
function sumOf(calls: OperationCall[], additive: string | undefined): OperationCall | undefined {
  const [first] = calls;
  if (!first || calls.length < 2 || first.name !== additive) return undefined;
  const isAlike = ({ name, args }: OperationCall): boolean =>
    name === first.name && args.every((arg, at) => at === 0 || arg === first.args[at]);
  if (!calls.every((call) => isAlike(call) && amountOf(call) > 0)) return undefined;
  const total = calls.reduce((sum, call) => sum + amountOf(call), 0);
  return Number.isSafeInteger(total) ? { name: first.name, args: first.args.with(0, total) } : undefined;
}

/** Gives each of the calls that went as one its own share of the outcome. */
function shareOut(outcome: Outcome<unknown>, calls: OperationCall[]): Outcome<unknown>[] {
  const result = "result" in outcome ? outcome.result : undefined;
  if (result === "unsafe") throw new LimitError("Some of the amounts may fit, though their sum does not");
  if (typeof result !== "number") return calls.map(() => outcome);
  let total = calls.reduce((rest, call) => rest - amountOf(call), result);
  return calls.map((call) => {
    total += amountOf(call);
    return { result: total };
  });
}

function parseReplies(text: string, key: string, { name = "the store" }: Store): Outcome<unknown>[] {
  const outcomeOf = (result: Reply): Outcome<unknown> => {
    if (result.unreadable !== undefined) return { error: unreadable(key, result.unreadable) };
    if (result.refused !== "OOM") return { result };
    const message = `Cannot write ${show(key)}: ${name} is out of memory (OOM). Raise maxmemory, or delete some keys`;
    return { error: new StoreError(message, { isPermanent: true, reason: "full" }) };
  };
  try {
    return JSON.parse(text).map(outcomeOf);
  } catch {
    // The parser's message would quote the reply.
    const message = `Cannot write ${show(key)}: its script's reply, or the receipt of that, is not a JSON list of results`;
    throw new StoreError(message, { outcomeUnknown: true });
  }
}

/** The Lua for a feature's operations. All their arguments and replies must be plain JSON. */
export function operationsLua({
  name,
  body,
  shortCut,
  siblings = [],
  additive,
}: OperationsScript): Lua<OperationCall, unknown> {
  function encode(calls: OperationCall[], { writer, horizon, store }: ScriptContext): ScriptCall {
    const sum = sumOf(calls, additive);
    const text = JSON.stringify((sum ? [sum] : calls).map((call) => [call.name, ...call.args]));
    if (text.length > roomIn(store) && calls.length > 1)
      throw new LimitError("The calls do not fit one request");
    const args = [`${++writer.serial}`, `${Math.max(MIN_HORIZON_MS, 2 * horizon)}`, text];
    return { siblings: [writer.id, ...siblings], args };
  }

  function decode([text]: string[], calls: OperationCall[], key: string, store: Store): Outcome<unknown>[] {
    const outcomes = text === undefined ? [] : parseReplies(text, key, store);
    if (outcomes.length === calls.length) return outcomes;
    const [only] = outcomes;
    if (only && outcomes.length === 1 && sumOf(calls, additive)) return shareOut(only, calls);
    throw foreignReceipt(key);
  }

  return {
    script: { name, source: operationsSource(body(), shortCut?.()), isDurable: true },
    encode,
    decode,
  };
}
