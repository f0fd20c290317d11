/** A cell is any one record of a map: its root, a page of its order index, or a row. */

import { checksum } from "../codec/checksum.ts";
import { whileDurable } from "../store/durable.ts";
import type { Machine } from "../store/machine.ts";
import { parseRecord } from "../store/machine-record.ts";
import { run } from "../store/run.ts";
import type { Session } from "../store/session.ts";
import type { ClockBounds } from "../store/store.ts";

export interface Cell<Data> {
  /** Numbers the change that added it, or last wrote it through the journal. */
  serial: number;
  /** JSON. Nothing once it has been removed. */
  data?: Data;
  /** A removed cell stays until this time, to shut out late writes. */
  until?: number;
}

/** Gives the cell's next state, or nothing to leave it as it is. */
export type CellUpdate<Data> = (cell: Cell<Data> | undefined, now: ClockBounds) => Cell<Data> | undefined;

const sumOf = ({ serial, data }: Cell<unknown>): number => checksum(JSON.stringify([serial, data]));

/** `data` is not validated: a matching checksum shows that oncely wrote it. */
function cellMachine<Data>(): Machine<Cell<Data>, { update: CellUpdate<Data>; frees: boolean }, boolean> {
  return {
    isDurable: true,
    step(cell, now, { update }) {
      const next = update(cell, now);
      return { state: next ?? cell, result: !!next };
    },
    effect: ({ frees }) => (frees ? "free" : "grow"),
    keepUntil: (cell) => cell.until ?? Infinity,
    parse: (stored: Cell<Data> & { sum: number }) => (stored.sum === sumOf(stored) ? stored : undefined),
    print: (cell) => ({ serial: cell.serial, data: cell.data, until: cell.until, sum: sumOf(cell) }),
  };
}

export async function readCell<Data>(session: Session, key: string): Promise<Cell<Data> | undefined> {
  const text = await session.withRetries(() => whileDurable(session, "read", key, session.store.get(key)));
  return text === undefined ? undefined : parseRecord(cellMachine<Data>(), key, text).state;
}

/** Updates a cell exactly once. False if `update` left it as it was. A full store lets it through if it `frees`. */
export function updateCell<Data>(
  session: Session,
  key: string,
  update: CellUpdate<Data>,
  frees: boolean,
): Promise<boolean> {
  return run(session, cellMachine<Data>(), key, { update, frees });
}
