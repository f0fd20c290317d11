/** Puts a key's requests to lua.ts, and reads its reply. */

import type { Outcome } from "../core/batcher.ts";
import type { ScriptCall, ScriptContext } from "../store/lua.ts";
import type { Machine } from "../store/machine.ts";
import { foreignReceipt } from "../store/receipts.ts";
import { unreadable } from "../store/record.ts";
import { planOf, replay, ruleOf } from "./batch.ts";
import { throttleSource } from "./lua.ts";
import { outsideReading, type Reading, type ThrottleRequest, throttleMachine } from "./machine.ts";
import { THROTTLE_FORMAT, type ThrottleState, type Usage } from "./record.ts";
import type { Rule } from "./rule.ts";
import type { Slot } from "./usage.ts";

function encode(requests: ThrottleRequest[], { writer, horizon }: ScriptContext): ScriptCall {
  const { rule, returns, runs } = planOf(requests);
  const end = rule.kind === "quota" ? rule.end : 0;
  let text = `${++writer.serial} ${writer.id} ${horizon} ${rule.shape} ${rule.period} ${rule.count} ${end}`;
  for (const { amount, time } of returns) text += ` giveBack ${amount} 0 ${time} 1`;
  for (const { request, times } of runs)
    text += ` ${request.op} ${request.amount} ${request.limit} ${request.time} ${times}`;
  return { siblings: [writer.id], args: [text] };
}

/** `line` is what follows the time, the total before and the flag. A brief reply has none. */
function usageOf([blockedUntil = 0, used = 0, until = 0, last = 0, ...older]: number[], rule: Rule): Usage {
  const slots: Slot[] = [];
  for (let at = 0; at < older.length; at += 2)
    slots.push({ until: older[at] ?? 0, used: older[at + 1] ?? 0 });
  if (used > 0) slots.push(rule.kind === "bucket" ? { until, used, since: last } : { until, used: last });
  return { slots, blockedUntil };
}

function decode([reply = ""]: string[], requests: ThrottleRequest[], key: string): Outcome<Reading>[] {
  const words = reply.split(" ");
  if (words[0] === "unreadable") throw unreadable(key, words[1] ?? "", THROTTLE_FORMAT);
  if (words[0] === "overtaken") throw foreignReceipt(key);
  if (words[0] === "outside") return requests.map(() => ({ result: outsideReading(Number(words[1])) }));
  const numbers = words.map(Number);
  // The script passes on slots that it had no need to read.
  if (numbers.length % 2 === 0 || !numbers.every(Number.isInteger)) throw unreadable(key, "");
  const [time = 0, usedBefore = 0, wasBlocked] = numbers;
  const after = usageOf(numbers.slice(3), ruleOf(requests));
  return replay(requests, {
    now: { earliest: time, latest: time },
    usedBefore,
    wasBlocked: !!wasBlocked,
    after,
  });
}

/** The machine with its Lua. A Durable Object takes it without. */
export function scriptedThrottle(): Machine<ThrottleState, ThrottleRequest, Reading> {
  const script = { name: "throttle", source: throttleSource(), takesSeveralRequests: true };
  return { ...throttleMachine, lua: { script, encode, decode } };
}
