import { logError } from "../core/log.ts";

/** Runs what calls the user's meter, tracer or `nameOf`. If that throws, the work that it reports on goes ahead. */
export function safely<T>(report: () => T): T | undefined {
  try {
    return report();
  } catch (error) {
    logError(safely, "A metric or a span was not recorded", error);
    return undefined;
  }
}
