/** The record that holds a machine's state, and beside it the receipts of the latest writes. */
import type { StateFormat, StoredReceipt } from "./machine.ts";
import { decodeRecord, encodeRecord } from "./record.ts";

/** Shows, until `deadline`, that the write with this serial has landed. */
export interface Receipt {
  writer: string;
  serial: number;
  deadline: number;
}

export interface MachineRecord<State> {
  state?: State;
  receipts: Receipt[];
  /** The latest deadline of a receipt that was dropped to keep within `MAX_RECEIPTS`. */
  dropped?: number;
}

interface StoredRecord {
  state?: unknown;
  receipts: StoredReceipt[];
  dropped?: number;
}

export const MAX_RECEIPTS = 1000;

export function parseRecord<State>(
  format: StateFormat<State>,
  key: string,
  text: string,
): MachineRecord<State> {
  const parse = ({ state: stored, receipts, dropped, ...unknown }: StoredRecord, writtenIn: number) => {
    // A record with no state is free, so an unknown field may be a state that would be overlooked.
    if (Object.keys(unknown).length > 0 || !receipts.every(Array.isArray)) return undefined;
    if (dropped !== undefined && !Number.isFinite(dropped)) return undefined;
    const state = stored === undefined ? undefined : format.parse(stored, writtenIn, receipts);
    if (stored !== undefined && state === undefined) return undefined;
    return {
      state,
      receipts: receipts.map(([writer, serial, deadline]) => ({ writer, serial, deadline })),
      dropped,
    };
  };
  return decodeRecord(key, text, parse, format.format);
}

export function printRecord<State>(format: StateFormat<State>, record: MachineRecord<State>): string {
  const { state, receipts, dropped } = record;
  const stored: StoredRecord = {
    state: state !== undefined && format.print ? format.print(state) : state,
    receipts: receipts.map(({ writer, serial, deadline }) => [writer, serial, deadline]),
    dropped,
  };
  return encodeRecord(stored, format.format);
}

/** Adds a receipt in place of its writer's last, and drops those that have passed by `now`. */
export function withReceipt<State>(
  record: MachineRecord<State>,
  receipt: Receipt,
  now: number,
): MachineRecord<State> {
  const others = record.receipts.filter(
    ({ writer, deadline }) => writer !== receipt.writer && deadline > now,
  );
  const oldest = others.length < MAX_RECEIPTS ? undefined : others.shift();
  const dropped = oldest ? Math.max(oldest.deadline, record.dropped ?? 0) : record.dropped;
  return { state: record.state, receipts: [...others, receipt], dropped };
}

/** How much of a printed record is its state, and not its receipts. */
export function stateLengthOf(text: string): number {
  return text.lastIndexOf('"receipts":');
}
