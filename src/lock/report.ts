import { emitError } from "../core/events.ts";
import type { Route } from "./gate/route.ts";
import type { LockEvent } from "./types.ts";

/** Where a lock's errors go when they have no caller. */
export interface ErrorTarget {
  route: Route;
  /** The key that the user gave. */
  name: string;
  onEvent: ((event: LockEvent) => unknown) | undefined;
}

/** Tells `onEvent` of an error, or else logs it under `subject`. */
export function report({ route, name, onEvent }: ErrorTarget, subject: string, error: unknown): void {
  emitError(onEvent, { type: "error", key: name, error }, route, subject);
}
