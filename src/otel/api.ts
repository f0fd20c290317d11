/** The parts of `@opentelemetry/api` that oncely uses, so that it need not import them. */

export type Attributes = Record<string, string>;

/** An OpenTelemetry `Meter`. */
export type Meter = {
  /** Called once for each counter. */
  createCounter(name: string, options: MetricOptions): { add(value: number, attributes: Attributes): void };
  /** Called once for each histogram. */
  createHistogram(
    name: string,
    options: MetricOptions,
  ): { record(value: number, attributes: Attributes): void };
};

type MetricOptions = {
  /** What it measures. */
  description: string;
  /** In UCUM, such as `"s"`. */
  unit: string;
  /** For a histogram. */
  advice?: { explicitBucketBoundaries: number[] };
};

/** An OpenTelemetry `Tracer`. */
export type Tracer = {
  /** Called for each span. */
  startActiveSpan(name: string, options: SpanOptions, run: (span: Span) => void): unknown;
};

type SpanOptions = {
  /** Those that are known at its start. */
  attributes: Attributes;
  /** Whether it starts a new trace. */
  root: boolean;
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
