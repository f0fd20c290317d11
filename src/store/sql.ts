import type { ClockBounds } from "./store.ts";

/** What a statement's host has read, if it leaves its steps to a swap. That then needs no read of its own. */
export interface Found {
  /** Nothing if the record is missing. */
  text: string | undefined;
  /** The store's clock, as read after the record. */
  now?: ClockBounds;
}

/** What a feature's SQL needs, beyond the words that Postgres and SQLite share. Each member takes and gives SQL. */
export interface SqlWords {
  /** Text as JSON. If it is none, this is NULL or fails the statement. */
  json(text: string): string;
  /** A member of a JSON object, as text. */
  member(object: string, name: string): string;
  /** For a FROM: the items of the list that is this member. Each is `item.value`. */
  each(object: string, name: string): string;
  /** A part of `item.value`, which is a list itself. */
  part(at: number): string;
  /** Aggregates texts, with commas between them. */
  joined(text: string): string;
  /** A number of at least 0, rounded down to an integer. */
  floor(number: string): string;
  /** The names of two functions, which must be given no NULL. */
  least: string;
  greatest: string;
}
