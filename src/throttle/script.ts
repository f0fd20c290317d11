/** Puts a key's requests to lua.ts, and reads its reply. */

import type { Outcome } from "../core/batcher.ts";
import type { ScriptCall, ScriptContext } from "../store/lua.ts";
import type { Machine } from "../store/machine.ts";
import { foreignReceipt, type Writer } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import { planOf, replay, ruleOf } from "./batch.ts";
import { throttleSource } from "./lua.ts";
import { outsideReading, type Reading, type ThrottleRequest, throttleMachine } from "./machine.ts";
import { type Entry, THROTTLE_FORMAT, type Usage } from "./record.ts";
import type { Rule } from "./rule.ts";
import type { Slot } from "./usage.ts";

function printBatch(requests: ThrottleRequest[]): string {
  const { rule, returns, runs } = planOf(requests);
  let text = `${rule.shape} ${rule.period} ${rule.count} ${rule.kind === "quota" ? rule.end : 0}`;
  for (const { amount, lastReset = 0, time } of returns) text += ` giveBack ${amount} ${lastReset} ${time} 1`;
  for (const { request, times } of runs)
    text += ` ${request.op} ${request.amount} ${request.limit} ${request.time} ${times}`;
  return text;
}

/**
 * The last argument that was for a single request, and the keys that have had it. A serial has only to rise for each key,
 * so like takes on other keys share it, and the script parses them once.
 */
let shared:
  | {
      request: ThrottleRequest | undefined;
      writer: Writer;
      text: string;
      argument: string;
      keys: Set<string>;
    }
  | undefined;
const MAX_SHARING_KEYS = 64;

function encode(requests: ThrottleRequest[], { key, writer, horizon }: ScriptContext): ScriptCall {
  const request = requests.length === 1 ? requests[0] : undefined;
  const isLike = request && shared?.request === request && shared.writer === writer;
  if (!shared || !isLike || shared.keys.has(key) || shared.keys.size >= MAX_SHARING_KEYS) {
    const text = isLike && shared ? shared.text : ` ${horizon} ${printBatch(requests)}`;
    shared = { request, writer, text, argument: `${writer.id} ${++writer.serial}${text}`, keys: new Set() };
  }
  shared.keys.add(key);
  return { siblings: [writer.id], args: [shared.argument] };
}

/** Nothing unless the reply is whole numbers, with a space between each two. */
function numbersIn(reply: string): number[] | undefined {
  const numbers: number[] = [];
  let number = 0;
  for (let at = 0; at < reply.length; at++) {
    const digit = reply.charCodeAt(at) - 48;
    if (digit >= 0 && digit <= 9) number = number * 10 + digit;
    else if (reply[at] !== " ") return undefined;
    else {
      numbers.push(number);
      number = 0;
    }
  }
  numbers.push(number);
  return numbers;
}

/** The reply has the time, the total before and a flag, and then the key's line, unless it is brief. */
function usageInReply(numbers: number[], rule: Rule): Usage {
  const at = (place: number): number => numbers[place] ?? 0;
  const slots: Slot[] = [];
  for (let place = 7; place < numbers.length; place += 2)
    slots.push({ until: at(place), used: at(place + 1) });
  if (at(4) > 0)
    slots.push(
      rule.kind === "bucket" ? { until: at(5), used: at(4), since: at(6) } : { until: at(5), used: at(6) },
    );
  return { slots, blockedUntil: at(3) };
}

/** The start of a reply for a key that has been reset. */
const WITH_RESET = /^(\d+ \d+ \d)\/(\d+)/;

function decode([reply = ""]: string[], requests: ThrottleRequest[], key: string): Outcome<Reading>[] {
  const reset = reply.includes("/") ? WITH_RESET.exec(reply) : null;
  const numbers = numbersIn(reset ? reply.replace(WITH_RESET, "$1") : reply);
  if (numbers && numbers.length % 2 === 1) {
    const time = numbers[0] ?? 0;
    const [now, after] = [{ earliest: time, latest: time }, usageInReply(numbers, ruleOf(requests))];
    const lastReset = reset ? Number(reset[2]) : 0;
    return replay(requests, {
      now,
      usedBefore: numbers[1] ?? 0,
      wasBlocked: numbers[2] === 1,
      lastReset,
      after,
    });
  }
  const [word, detail = ""] = reply.split(" ");
  if (word === "outside") return requests.map(() => ({ result: outsideReading(Number(detail)) }));
  // The script also passes on slots that it had no need to read.
  throw word === "overtaken" ? foreignReceipt(key) : unreadable(key, detail, THROTTLE_FORMAT);
}

/** The machine with its Lua. A Durable Object takes it without. */
export function scriptedThrottle(): Machine<Entry[], ThrottleRequest, Reading> {
  const script = { name: "throttle", source: throttleSource(), takesSeveralRequests: true };
  return { ...throttleMachine, lua: { script, encode, decode } };
}
