/** The parts of `@opentelemetry/api` that oncely uses, so that it need not import them. */

export type Attributes = Record<string, string>;

/** An OpenTelemetry `Meter`. */
export type Meter = {
  /** Called once for each counter. */
  createCounter(
    name: string,
    options: { description: string; unit: string },
  ): { add(value: number, attributes: Attributes): void };
  /** Called once for each histogram. */
  createHistogram(
    name: string,
    options: { description: string; unit: string; advice: { explicitBucketBoundaries: number[] } },
  ): { record(value: number, attributes: Attributes): void };
};

/** An OpenTelemetry `Tracer`. */
export type Tracer = {
  /** Called for each span. */
  startActiveSpan(
    name: string,
    options: { attributes: Attributes; root: boolean },
    run: (span: Span) => void,
  ): unknown;
};

/** An OpenTelemetry `Span`. */
export type Span = {
  /** Called with how the span has ended. */
  setAttributes(attributes: Attributes): unknown;
  /** Called if it has failed. */
  setStatus(status: { code: number }): unknown;
  /** Called once. */
  end(): void;
};
