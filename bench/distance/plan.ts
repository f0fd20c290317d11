// The rows and columns of the table, and what is found for a cell.
export const CONTENDED = "turns of a contended lock";

export const ROWS = [
  "cache hit",
  "cache miss",
  "cache set",
  "cache delete",
  "free lock",
  "free lock on 64 keys",
  CONTENDED,
  "throttle take",
  "counter add",
] as const;

export type Row = (typeof ROWS)[number];

export interface Column {
  name: string;
  /** Added to each round trip, in milliseconds. With none, the client and Redis share a core. */
  delay: number;
  rounds: number;
  roundMs: number;
}

export const COLUMNS: Column[] = [
  { name: "pinned", delay: 0, rounds: 31, roundMs: 40 },
  { name: "1 ms away", delay: 1, rounds: 15, roundMs: 50 },
  { name: "20 ms away", delay: 20, rounds: 5, roundMs: 120 },
];

export const CONTENTION = { clients: 8, rounds: 3, roundMs: 1500 };

/** One contender's round, or the median of its rounds. */
export interface Sample {
  /** Calls a second. */
  rate: number;
  /** On a contended lock: the turns of the clients with the fewest and the most, and the longest wait in ms. */
  fewest?: number;
  most?: number;
  worst?: number;
}

export interface Cell {
  ratio: number;
  peer: string;
  ours: Sample;
  theirs: Sample;
  /** The round trip of a PING, in milliseconds. */
  ping: number;
}
