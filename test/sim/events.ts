// What clients did and saw, on one true clock.

export type Event =
  /** A lease that was asked for at `asked` counted itself valid at `at`, and until `until`. */
  | {
      type: "held";
      lock: string;
      lease: string;
      weight: number;
      fence: number;
      asked: number;
      at: number;
      until: number;
    }
  | { type: "left"; lease: string; at: number }
  /** A holder's read and write of a balance that refuses fences below the highest that it has seen. */
  | { type: "read" | "write"; lease: string; fence: number; at: number }
  /** A delete or a set that resolved. A set has the `id` of its value. */
  | { type: "replaced"; client: string; keys: string[]; id?: string; asked: number; at: number }
  /** `value` is the time at which a loader began, or the id of a set. */
  | { type: "served"; client: string; key: string; value: number | string; bound: number; asked: number }
  | { type: "adding"; id: string; delta: number }
  | { type: "added" | "not added"; id: string }
  | { type: "flushed"; batchId: string; delta: number }
  | { type: "numbered"; number: number }
  | { type: "enqueued" | "handled" | "dead"; items: string[] }
  /** A once's work has begun for a call from `asked`. Its lease counts itself valid until at least `asked + term`. */
  | {
      type: "began";
      key: string;
      run: string;
      attempt: number;
      fence: number;
      asked: number;
      term: number;
      at: number;
    }
  /** That work has thrown, or has returned. */
  | { type: "declined" | "worked"; run: string; at: number }
  /** A call on a once has resolved. A result is the name of its run. */
  | { type: "result"; key: string; run: string; at: number }
  /** A call on a once has been told by the store that the key is running. `run` names the call. */
  | { type: "set failed"; id: string; at: number }
  | { type: "waiting"; run: string; at: number }
  /** A call from `asked` has got the error of another's `run`, from its own process or through the store. */
  | { type: "shared"; key: string; call: string; run: string; isStored: boolean; asked: number; at: number }
  /** A job's work has begun for a call from `asked`. Its lock is held until at least `asked + term`, or its end. */
  | {
      type: "tick began";
      tick: number;
      run: string;
      attempt: number;
      asked: number;
      term: number;
      at: number;
    }
  /** That work has returned, or has thrown. After a "last failure" no attempts are left. */
  | { type: "tick ended"; run: string; how: "success" | "failure" | "last failure"; at: number }
  /** A call on a job has resolved with a status that comes from the store. */
  | {
      type: "tick answered";
      tick: number;
      attempt: number;
      status: "done" | "skipped" | "failed";
      at: number;
    }
  /** A call's wait for a lock has ended. */
  | {
      type: "waited";
      client: string;
      lock: string;
      lease: string;
      weight: number;
      timeout: number;
      outcome: "served" | "timed out" | "store failed";
      asked: number;
      at: number;
    }
  /** A call has released its lease or given up waiting, whether or not the store has heard. */
  | { type: "let go"; lease: string; at: number }
  /** One operation has ended. `limit` is how long its own timeouts and work may take. */
  | { type: "settled"; client: string; id: string; limit: number; asked: number; at: number }
  /** In a simulation: something troubled a client. After a "leap" its date is further ahead. */
  | {
      type: "fault";
      client: string;
      kind: "network" | "outage" | "pause" | "leap" | "death";
      at: number;
      until: number;
    }
  /** In a simulation: the history has a "stored" event for all that the server kept for any client. */
  | { type: "audited"; heartbeat: number; longestWork: number }
  /** A "place" is one in a queue, or a reservation. At `confirmed`, if ever, its client heard that it was stored. */
  | {
      type: "stored";
      kind: "lock" | "place" | "batch" | "load";
      client: string;
      name: string;
      lease?: string;
      term: number;
      confirmed?: number;
      at: number;
      until: number;
    }
  | { type: "stuck" | "threw"; what: string };

export const CAPACITY: Record<string, number> = { mutex: 1, semaphore: 3 };

/** The client that made a call, from the call's id. */
export const clientOf = (id: string): string => id.slice(0, id.indexOf("/"));

export type Check = (history: Event[]) => Iterable<string>;

export function all<Type extends Event["type"]>(
  history: Event[],
  ...types: Type[]
): (Event & { type: Type })[] {
  return history.filter((event) => types.includes(event.type as Type)) as never;
}
