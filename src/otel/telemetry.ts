/**
 * Turns what a store's features report into metrics and spans.
 *
 * A span begins where its caller calls a feature, before any batching, and another goes around the user's work. A
 * request to the store has none: it may serve several traces, or be a renewal or a poll that serves none.
 */
import { monotonic } from "../core/clock.ts";
import type { Observer, Site } from "../store/monitor.ts";
import { eventOf } from "../store/store-event.ts";
import type { Attributes, Tracer } from "./api.ts";
import type { Labels } from "./labels.ts";
import type { Metrics } from "./metrics.ts";
import { operationOf, type Result } from "./operations.ts";
import { type Ending, inSpan } from "./spans.ts";

export interface Outputs {
  metrics: Metrics | undefined;
  tracer: Tracer | undefined;
  labels: Labels;
}

function spanName({ "oncely.feature": feature, "oncely.name": name }: Attributes, what: string): string {
  return name ? `${feature}.${what} ${name}` : `${feature}.${what}`;
}

export class Telemetry implements Observer {
  readonly #metrics: Metrics | undefined;
  readonly #tracer: Tracer | undefined;
  readonly #labels: Labels;
  readonly #storeName: string;

  constructor({ metrics, tracer, labels }: Outputs, storeName: string) {
    this.#metrics = metrics;
    this.#tracer = tracer;
    this.#labels = labels;
    this.#storeName = storeName;
  }

  call(
    site: Site,
    name: string,
    method: (...args: never) => unknown,
    self: unknown,
    args: unknown[],
  ): unknown {
    const operation = operationOf(site.feature, name);
    const invoke = (): unknown => Reflect.apply(method, self, args);
    if (!operation) return invoke();
    const attributes = { ...this.#about(site), "oncely.operation": name };
    if (operation.isWork) return this.#runWork(attributes, invoke, !!operation.isBackground);

    const calledAt = monotonic();
    let hasWorkBegun = false;
    const endWait = (ended: Attributes): void => {
      if (operation.takesLock && !hasWorkBegun)
        this.#metrics?.lockWait(monotonic() - calledAt, { ...attributes, ...ended });
    };
    const { workAt = -1 } = operation;
    const work = args[workAt];
    // Anything else is for the feature to refuse.
    if (typeof work === "function") {
      args[workAt] = (...given: unknown[]): unknown => {
        endWait({ "oncely.outcome": "acquired" });
        hasWorkBegun = true;
        return this.#runWork(attributes, () => work(...given), false);
      };
    }
    const onEnd = (ending: Ending): Attributes => {
      const ended = this.#describe(ending, (result) => operation.outcome?.(result, hasWorkBegun));
      endWait(ended);
      this.#metrics?.call(monotonic() - calledAt, { ...attributes, ...ended });
      return ended;
    };
    return inSpan(
      this.#tracer,
      { name: spanName(attributes, name), attributes, isRoot: false, onEnd },
      invoke,
    );
  }

  lookup(site: Site, result: string): void {
    this.#metrics?.lookup({ ...this.#about(site), "oncely.outcome": result });
  }

  held(site: Site, outcome: string, duration: number): void {
    this.#metrics?.lockHold(duration, { ...this.#about(site), "oncely.outcome": outcome });
  }

  error(site: Site, error: unknown): void {
    this.#metrics?.error({ ...this.#about(site), ...this.#labels.ofError(error) });
  }

  request(verb: string, key: string, duration: number, error: unknown): void {
    if (!this.#metrics) return;
    const { feature, name, operation } = eventOf(verb, key, duration, error);
    this.#metrics.request(duration, {
      "oncely.store": this.#storeName,
      ...this.#labels.ofRequest(feature, name),
      "oncely.operation": operation,
      ...(error !== undefined && this.#labels.ofError(error)),
    });
  }

  #runWork(attributes: Attributes, work: () => unknown, isRoot: boolean): unknown {
    const beganAt = monotonic();
    const onEnd = (ending: Ending): Attributes => {
      const ended = this.#describe(ending);
      this.#metrics?.work(monotonic() - beganAt, { ...attributes, ...ended });
      return ended;
    };
    return inSpan(this.#tracer, { name: spanName(attributes, "work"), attributes, isRoot, onEnd }, work);
  }

  #about({ feature, name }: Site): Attributes {
    return this.#labels.ofFeature(feature, name);
  }

  #describe(ending: Ending, outcomeOf?: (result: Result) => string | undefined): Attributes {
    if ("error" in ending) return this.#labels.ofError(ending.error);
    const outcome = outcomeOf?.(ending.result as Result);
    return outcome ? { "oncely.outcome": outcome } : {};
  }
}
