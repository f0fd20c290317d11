/** The record that holds a machine's state, and beside it the receipts of the latest writes. */
import type { StateFormat } from "./machine.ts";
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
  receipts: [writer: string, serial: number, deadline: number][];
  dropped?: number;
}

const MAX_RECEIPTS = 1000;
/** A state's note is stored as the first receipt, under a name that no writer has. */
const NOTE = "";

export function parseRecord<State>(
  format: StateFormat<State>,
  key: string,
  text: string,
): MachineRecord<State> {
  return decodeRecord(key, text, ({ state: stored, receipts, dropped, ...unknown }: StoredRecord) => {
    // A record with no state is free, so an unknown field may be a state that would be overlooked.
    if (Object.keys(unknown).length > 0 || !receipts.every(Array.isArray)) return undefined;
    if (dropped !== undefined && !Number.isFinite(dropped)) return undefined;
    const noted = receipts[0]?.[0] === NOTE ? receipts.shift() : undefined;
    const note = noted && { value: noted[1], until: noted[2] };
    const state = stored === undefined ? undefined : format.parse(stored, note);
    if (stored !== undefined && state === undefined) return undefined;
    return {
      state,
      receipts: receipts.map(([writer, serial, deadline]) => ({ writer, serial, deadline })),
      dropped,
    };
  });
}

export function printRecord<State>(format: StateFormat<State>, record: MachineRecord<State>): string {
  const { state, receipts, dropped } = record;
  const stored: StoredRecord = {
    state: state !== undefined && format.print ? format.print(state) : state,
    receipts: receipts.map(({ writer, serial, deadline }) => [writer, serial, deadline]),
    dropped,
  };
  const note = state === undefined ? undefined : format.noteOf?.(state);
  if (note) stored.receipts.unshift([NOTE, note.value, note.until]);
  return encodeRecord(stored);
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
