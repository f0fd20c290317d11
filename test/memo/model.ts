// What a memo should do, with a list that is searched from end to end.

export interface ModelOptions {
  max?: number;
  ttl?: number | ((value: unknown) => number);
  by?: "value";
  key?: (...args: unknown[]) => unknown;
  length?: number;
}

interface Row {
  keys: unknown[];
  args: unknown[];
  value: unknown;
  ttl?: number;
  deadline: number;
}

type Reason = "evict" | "expire" | "delete" | "replace" | "clear";

const sameKey = (a: unknown, b: unknown): boolean => [a].includes(b);

/** Enough for the arguments that the model is given: of those, only arrays are compared by content. */
function sameContent(a: unknown, b: unknown): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return sameKey(a, b);
  return a.length === b.length && a.every((item, at) => sameContent(item, b[at]));
}

export class Model {
  time = 0;
  rows: Row[] = [];
  readonly stats = { hits: 0, misses: 0, evictions: 0, expirations: 0 };
  readonly events: { type: string; args: unknown[]; value: unknown }[] = [];
  readonly disposals: [value: unknown, args: unknown[], reason: Reason][] = [];
  readonly #fn: (...args: unknown[]) => unknown;
  readonly #options: ModelOptions;

  constructor(fn: (...args: unknown[]) => unknown, options: ModelOptions) {
    this.#fn = fn;
    this.#options = options;
  }

  call(...args: unknown[]): unknown {
    const row = this.find(args);
    this.stats[row ? "hits" : "misses"]++;
    this.events.push({ type: row ? "hit" : "miss", args, value: row?.value });
    if (!row) return this.refresh(...args);
    if (this.#options.max) this.#append(row, row);
    return row.value;
  }

  refresh(...args: unknown[]): unknown {
    return this.preset(args, this.#fn(...args));
  }

  preset(given: unknown[], value: unknown, ownTtl?: number): unknown {
    const args = given.slice(0, this.#options.length);
    const old = this.find(args);
    const ttl = ownTtl ?? this.#ttlOf(value);
    if (ttl > 0)
      this.#append({ keys: this.#keysOf(args), args, value, ttl: ownTtl, deadline: this.time + ttl }, old);
    else this.rows = this.rows.filter((row) => row !== old);
    if (this.rows.length > (this.#options.max ?? Infinity)) this.#drop(this.rows[0] as Row, "evict");
    if (old && old.value !== value) this.disposals.push([old.value, old.args, "replace"]);
    if (ttl > 0) this.events.push({ type: "store", args, value });
    else this.disposals.push([value, args, "expire"]);
    return value;
  }

  find(args: unknown[]): Row | undefined {
    const keys = this.#keysOf(args);
    const same = this.#options.by ? sameContent : sameKey;
    return this.rows.find(
      (row) => row.keys.length === keys.length && row.keys.every((key, at) => same(key, keys[at])),
    );
  }

  delete(...args: unknown[]): boolean {
    const row = this.find(args);
    if (row) this.#drop(row, "delete");
    return !!row;
  }

  touch(args: unknown[]): boolean {
    const row = this.find(args);
    if (row) this.#append({ ...row, deadline: this.time + (row.ttl ?? this.#ttlOf(row.value)) }, row);
    return !!row;
  }

  clear(): void {
    for (const row of this.rows) this.#drop(row, "clear");
  }

  /** Moves time on, and returns the arguments of the rows that expire. */
  wait(ms: number): unknown[][] {
    this.time += ms;
    const expired = this.rows.filter((row) => row.deadline <= this.time);
    for (const row of expired) this.#drop(row, "expire");
    return expired.map((row) => row.args);
  }

  #keysOf(args: unknown[]): unknown[] {
    const counted = args.slice(0, this.#options.length);
    return this.#options.key ? [this.#options.key(...counted)] : counted;
  }

  #ttlOf(value: unknown): number {
    const { ttl = Infinity } = this.#options;
    return typeof ttl === "number" ? ttl : ttl(value);
  }

  #append(row: Row, old: Row | undefined): void {
    this.rows = [...this.rows.filter((other) => other !== old), row];
  }

  #drop(row: Row, reason: Reason): void {
    this.rows = this.rows.filter((other) => other !== row);
    if (reason === "evict") this.stats.evictions++;
    if (reason === "expire") this.stats.expirations++;
    this.disposals.push([row.value, row.args, reason]);
    this.events.push({ type: reason, args: row.args, value: row.value });
  }
}
