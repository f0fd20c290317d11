/** `show`: one key of one feature. */
import { createCache, createJob, createOnce, createThrottle, type Store } from "../../../mod.ts";
import type { Options } from "../arguments.ts";
import { Exit, UsageError } from "../exit.ts";
import { printJson, printTable } from "../output/print.ts";
import type { Row } from "../output/table.ts";
import { spanText, timeText } from "../output/time.ts";
import { expectOperands, noteNothing, timeAt, type Work } from "./command.ts";
import { limitOf } from "./limit.ts";
import { showLock } from "./locks.ts";

const TIMES = ["since", "lastAttemptAt", "lastSuccessAt"];
const SPANS = ["age", "expiresIn", "retryIn", "resetIn"];

function rowsOf(fields: object, now: number): Row[] {
  return Object.entries(fields).flatMap(([field, value]): Row[] => {
    if (Array.isArray(value)) return value.map((each, at) => [at === 0 ? field : "", each]);
    if (TIMES.includes(field)) return [[field, timeText(value, now)]];
    return [[field, SPANS.includes(field) ? spanText(value) : value]];
  });
}

function showFields<Fields extends object>(
  read: (store: Store) => Promise<Fields>,
  isMissing: (fields: Fields) => boolean,
  whenMissing = "That key has no record",
): Work {
  return async (context) => {
    const { store, options } = context;
    const fields = await read(store);
    await (options.json ? printJson(fields) : printTable(rowsOf(fields, await timeAt(store, "show"))));
    return isMissing(fields) ? noteNothing(context, whenMissing) : Exit.done;
  };
}

export function show(operands: string[], options: Options): Work {
  const [feature, name = "", key = ""] = operands;
  if (feature === "lock") {
    expectOperands(operands, 2, "show lock <key>");
    return showLock(name);
  }
  const form = "show once|job|cache|throttle <name> <key>, or show lock <key>";
  expectOperands(operands, 3, form);
  const hasNone = ({ state }: { state: string }): boolean => state === "idle" || state === "missing";
  switch (feature) {
    case "once":
      return showFields((store) => createOnce(store, name).status(key), hasNone);
    case "job":
      return showFields((store) => createJob(store, name).status(key), hasNone);
    case "cache":
      return showFields((store) => createCache(store, name).inspect(key), hasNone, "That key has no value");
    case "throttle": {
      const limit = limitOf(options);
      return showFields(
        (store) => createThrottle(store, name, limit).peek(key),
        ({ allowed, resetIn }) => allowed && resetIn === 0,
        "Each period is counted apart, and that key has used nothing of this one",
      );
    }
    default:
      throw new UsageError(`The feature is unknown. The form is: oncely [url] ${form}`);
  }
}
