import type { Urls } from "../../test/fixtures/servers.ts";

/** One kind of load, which the benchmark runs at its usual size and at ten times that. */
export interface LoadRow {
  /** What is done, with "n" for the size. */
  label: string;
  usualSize: number;
  /** What `measure` gives, as in "ms of Redis's CPU". */
  unit: string;
  /** Runs the load once, checks its outcome, and gives its cost. */
  measure(size: number, urls: Urls): Promise<number>;
}
