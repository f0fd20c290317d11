// Reads the server's records as they are written, to tell who had what, and from when until when.
import type { Event } from "./history.ts";
import { EPOCH, type World } from "./world.ts";

type Stored = Event & { type: "stored" };

/** Something that a record keeps for one client until `deadline`, by the server's clock. */
type Holding = Pick<Stored, "kind" | "name" | "lease"> & { deadline: number };

interface Bidder {
  token: string;
  id: string;
  deadline: number;
  fence?: number;
}

/** The library's own, which no option changes. */
const LOAD_LEASE = 5000;
/** How much later a lease may end that was stamped by a guess at the store's clock. */
const GUESS_ERROR = 1000;

/** The stored formats never change, so they are read here without the library's help. */
function holdingsIn(key: string, text: string): Holding[] {
  // Only the records of a cache have a checksum before their JSON.
  if (!text.startsWith("1:{")) {
    const [, , , name, , , , , deadline] = JSON.parse(text.slice(text.indexOf("["), text.indexOf("\n")));
    return deadline ? [{ kind: "load", name, deadline }] : [];
  }
  const { state } = JSON.parse(text.slice(2));
  if (!state || key.startsWith("sequence:") || key.startsWith("job:")) return [];
  if (key.startsWith("once:"))
    return state.state === "running" ? [{ kind: "batch", name: state.token, deadline: state.until }] : [];
  if (key.startsWith("queue:"))
    return state.token ? [{ kind: "batch", name: state.token, deadline: state.until }] : [];
  if (key.startsWith("counter:")) {
    return state.flatMap(([, , , batch = []]: unknown[][]) => {
      const [, , name, deadline] = batch;
      return name ? [{ kind: "batch", name, deadline }] : [];
    });
  }
  return [...state.holders, ...state.waiters].map(({ token, id, deadline, fence }: Bidder) => ({
    kind: fence === undefined ? "place" : "lock",
    name: token,
    lease: id || undefined,
    deadline,
  }));
}

export class Audit {
  /** Complete once the run is over. */
  readonly events: Stored[] = [];
  readonly #world: World;
  readonly #terms: Record<Stored["kind"], number>;
  /** What each key's record has now. */
  readonly #current = new Map<string, Stored[]>();

  constructor(world: World, { ttl, heartbeat }: { ttl: number; heartbeat: number }, guessesClock: boolean) {
    this.#world = world;
    this.#terms = {
      lock: ttl,
      batch: ttl,
      place: heartbeat,
      load: LOAD_LEASE + (guessesClock ? GUESS_ERROR : 0),
    };
  }

  /** Takes in a write by `client` that has landed. Call the result when that client hears so. */
  written(client: string, key: string, text: string): () => void {
    const { time } = this.#world;
    const before = this.#current.get(key) ?? [];
    const added: Stored[] = [];
    const after = holdingsIn(key, text).map(({ kind, name, lease, deadline }) => {
      const until = Math.max(time, deadline - EPOCH);
      const known = before.find((each) => each.name === name && each.kind === kind);
      if (known) return deadline - EPOCH > time ? Object.assign(known, { until }) : endNow(known, time);
      const stored: Stored = {
        type: "stored",
        kind,
        name,
        lease,
        // A direct grant is written by whoever releases, and belongs to the waiter.
        client: before.find((each) => each.name === name)?.client ?? client,
        term: this.#terms[kind],
        at: time,
        until,
      };
      added.push(stored);
      return stored;
    });
    for (const gone of before) if (!after.includes(gone)) endNow(gone, time);
    this.#current.set(key, after);
    this.events.push(...added);
    return () => {
      for (const stored of added) stored.confirmed = this.#world.time;
    };
  }
}

function endNow(stored: Stored, time: number): Stored {
  stored.until = Math.min(stored.until, time);
  return stored;
}
