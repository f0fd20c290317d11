import type { PubSubClient } from "../shared/subscriptions.ts";
import type { Scanner, Transport } from "./transport.ts";

/** One kind of Redis client, behind one shape. */
export interface Driver extends Transport, PubSubClient {
  /** Calls back once the commands so far have been written, for a client that does so before the event loop turns. */
  afterWrites?(callback: () => void): void;
}

export function scannerOver(send: (args: string[]) => Promise<unknown>): Scanner {
  return (cursor, pattern) => send(["SCAN", cursor, "MATCH", pattern, "COUNT", "1000"]);
}

/** The cluster slot of a key: CRC-16/XMODEM of the UTF-8 between its first braces. */
export function slotOf(key: string): number {
  let crc = 0;
  for (const byte of new TextEncoder().encode(/^[^{]*\{([^}]+)\}/.exec(key)?.[1] ?? key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0);
  }
  return crc & 0x3fff;
}
