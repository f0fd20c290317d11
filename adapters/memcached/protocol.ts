/**
 * Memcached's binary protocol, over memjs's connections. memjs has no public compare-and-swap, and its own
 * `perform` resends blindly and can fail over to a server on which a lock is free. So packets are built
 * here, and written straight to the server that owns the key.
 */

import { LimitError } from "../../src/core/errors.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { decoder, encoder } from "../shared/text.ts";
import { type Response, type ResponseHandler, type Server, sendOn } from "./connection.ts";

export const Opcode = { get: 0, set: 1, add: 2, replace: 3, delete: 4, stat: 16 } as const;
export const Status = {
  ok: 0,
  missing: 1,
  changed: 2,
  tooLarge: 3,
  notStored: 5,
  unknownCommand: 0x81,
  outOfMemory: 0x82,
  notSupported: 0x83,
  busy: 0x85,
  temporaryFailure: 0x86,
} as const;

const HEADER_BYTES = 24;

export interface MemjsInternals {
  seq: number;
  servers: Server[];
  incrSeq(): void;
  getServer(key: string): number;
}

interface ItemToStore {
  value: string;
  expiry: number;
}

export function serverFor(memjs: MemjsInternals, key: string): Server {
  return memjs.servers[memjs.servers.length > 1 ? memjs.getServer(key) : 0] as Server;
}

function packet(opcode: number, key: string, cas = 0n, item?: ItemToStore): Uint8Array {
  const value = encoder.encode(item?.value);
  const extras = item ? 8 : 0;
  const bytes = new Uint8Array(HEADER_BYTES + extras + key.length + value.length);
  const view = new DataView(bytes.buffer);
  view.setUint8(0, 0x80);
  view.setUint8(1, opcode);
  view.setUint16(2, key.length);
  view.setUint8(4, extras);
  view.setUint32(8, bytes.length - HEADER_BYTES);
  view.setBigUint64(16, cas);
  if (item) view.setUint32(HEADER_BYTES + 4, item.expiry);
  encoder.encodeInto(key, bytes.subarray(HEADER_BYTES + extras));
  bytes.set(value, HEADER_BYTES + extras + key.length);
  return bytes;
}

function exchange(
  memjs: MemjsInternals,
  server: Server,
  bytes: Uint8Array,
  onResponse: ResponseHandler,
  onError: (error: unknown) => void,
): void {
  memjs.incrSeq();
  // memjs wraps its counter to a signed integer, and reads it back unsigned.
  const seq = memjs.seq >>> 0;
  new DataView(bytes.buffer).setUint32(12, seq);
  sendOn(server, seq, bytes, onResponse, onError);
}

function errorFor(status: number): Error {
  switch (status) {
    case Status.tooLarge:
      return new LimitError(
        "Cannot write: the value is over Memcached's item size. Lower maxValueBytes to fit it",
      );
    case Status.outOfMemory:
      return new AdapterError("is out of memory. Give it more with -m, or let it evict by leaving out -M");
    case Status.unknownCommand:
    case Status.notSupported:
      return new AdapterError("does not support this command. It needs the binary protocol, stats and CAS");
    case Status.busy:
    case Status.temporaryFailure:
      return new AdapterError("is busy", { isTransient: true });
    default:
      return Object.assign(new Error(`Memcached status ${status}`), { code: `status ${status}` });
  }
}

/** Sends one command. A missing or changed key is a status; anything else that is not success rejects. */
export async function send(
  memjs: MemjsInternals,
  opcode: number,
  key: string,
  cas?: bigint,
  item?: ItemToStore,
): Promise<{ status: number; value: Uint8Array; cas: bigint }> {
  const { header, val } = await new Promise<Response>((resolve, reject) =>
    exchange(memjs, serverFor(memjs, key), packet(opcode, key, cas, item), resolve, reject),
  );
  const { status } = header;
  if (status > Status.changed && status !== Status.notStored) throw errorFor(status);
  return { status, value: val, cas: new DataView(header.cas.buffer, header.cas.byteOffset).getBigUint64(0) };
}

/** The server's clock in milliseconds, rounded down to a second. */
export function serverTime(memjs: MemjsInternals, server: Server): Promise<number> {
  return new Promise((resolve, reject) => {
    const onStatistic = ({ key, val, header }: Response): void => {
      if (decoder.decode(key) === "time") resolve(Number(decoder.decode(val)) * 1000);
      else if (header.status !== Status.ok) reject(errorFor(header.status));
      else if (header.totalBodyLength === 0) {
        reject(
          new AdapterError("does not give its time in its stats. Connect to the server itself, not a proxy"),
        );
      }
    };
    exchange(memjs, server, packet(Opcode.stat, ""), Object.assign(onStatistic, { quiet: true }), reject);
  });
}
