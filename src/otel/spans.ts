/** Running something inside a span, whatever the tracer does. */
import { isThenable } from "../core/waiting.ts";
import type { Attributes, Span, Tracer } from "./api.ts";
import { safely } from "./safely.ts";

export type Ending = { result: unknown } | { error: unknown };

export interface SpanPlan {
  name: string;
  attributes: Attributes;
  isRoot: boolean;
  /** Hears how it has ended, and gives the attributes that say so. It must not throw. */
  onEnd(ending: Ending): Attributes;
}

/** `SpanStatusCode.ERROR`. */
const ERROR = 2;

/** Calls `body` once and at once, and returns or throws as that does. A promise is followed until it settles. */
export function inSpan(tracer: Tracer | undefined, plan: SpanPlan, body: () => unknown): unknown {
  let returned: Ending | undefined;
  const run = (span?: Span): Ending => {
    returned ??= follow(body, (ending) => end(span, ending, plan.onEnd(ending)));
    return returned;
  };
  // A tracer may throw before it calls back, or after.
  safely(() => tracer?.startActiveSpan(plan.name, { attributes: plan.attributes, root: plan.isRoot }, run));
  const ending = run();
  if ("error" in ending) throw ending.error;
  return ending.result;
}

function follow(body: () => unknown, onEnd: (ending: Ending) => void): Ending {
  const succeed = (result: unknown): unknown => {
    onEnd({ result });
    return result;
  };
  const fail = (error: unknown): never => {
    onEnd({ error });
    throw error;
  };
  try {
    const result = body();
    // A query builder runs its query at each `then`, so the caller gets a promise in its place.
    return { result: isThenable(result) ? Promise.resolve(result).then(succeed, fail) : succeed(result) };
  } catch (error) {
    onEnd({ error });
    return { error };
  }
}

/** A failure gets no message and no exception, as an error's text quotes keys. */
function end(span: Span | undefined, ending: Ending, attributes: Attributes): void {
  if (!span) return;
  safely(() => {
    span.setAttributes(attributes);
    if ("error" in ending) span.setStatus({ code: ERROR });
  });
  safely(() => span.end());
}
