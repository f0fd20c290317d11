/**
 * The record of a cache entry or a token: `1:<checksum>:<header as a JSON array>\n<encoded value>`.
 * Stored data depends on this format never changing.
 */
import { checksum } from "../codec/checksum.ts";
import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";
import { uniqueId } from "../core/ids.ts";
import { FORMAT, unreadable } from "../store/record.ts";
import type { ClockBounds } from "../store/store.ts";
import type { StoredSignature } from "./signature.ts";

/** One tag of an entry, with the token that the tag had before the value was loaded. */
export interface Stamp {
  tag: string;
  token: string | undefined;
}

export interface StoredValue {
  /** As the codec encoded it. */
  body: string;
  ttl: number;
  freshUntil: number;
}

/** Times are by the store's clock. */
export interface Fields {
  /** Names the last `set` or `delete`, and `parent` the one before it. A load changes neither. */
  epoch: string | undefined;
  parent: string | undefined;
  stamps: Stamp[];
  value: StoredValue | undefined;
  /** Names the last load that took the lease. */
  loadId: string | undefined;
  /** Present until that load has ended. */
  leasedUntil: number | undefined;
  keepUntil: number;
  /** That of the wrapped call whose value or lease this is. */
  signature: StoredSignature | undefined;
  /** Names the loads that have timed out since the key was last written. While it stays, their values may be stored. */
  lateId: string | undefined;
}

/** Gives the fields of a new value, which depend on when it is written. */
export type FieldsAt = (now: ClockBounds) => Partial<Fields>;

/** A record as it was read. One that is missing or unreadable has blank fields. */
export interface CacheRecord extends Fields {
  /** Nothing if it is missing. */
  text: string | undefined;
  now: ClockBounds;
  /** Why it is unreadable. */
  error?: StoreError;
}

export const BLANK: Fields = {
  epoch: undefined,
  parent: undefined,
  stamps: [],
  value: undefined,
  loadId: undefined,
  leasedUntil: undefined,
  keepUntil: 0,
  signature: undefined,
  lateId: undefined,
};

/** A spread of both would give each result a shape of its own in V8, and every miss and `set` a third more CPU. */
export function merged<Base extends object, More extends object>(
  base: Base,
  more: More | undefined,
): Base & More {
  return Object.assign({}, base, more);
}

/** A missing id is stored as `""`, and a missing time as 0. */
type StoredHeader = [
  version: string,
  epoch: string,
  parent: string,
  loadId: string,
  stamps: [tag: string, token: string][],
  keepUntil: number,
  freshUntil: number,
  ttl: number,
  leasedUntil: number,
  /** Releases before 0.3.0 ignore this, and leave it out when they write. */
  more?: Partial<Pick<Fields, "signature" | "lateId">>,
];

/** Stands for `Infinity`, which JSON cannot hold. */
const STORED_FOREVER = 9e15;
/** Added to a checksum, so that it always has nine digits. */
const PADDING = 100_000_000;
const HEADER_AT = "1:123456789:".length;

const printTime = (time = 0): number => Math.min(Math.ceil(time), STORED_FOREVER);
const parseTime = (time: number): number => (time < STORED_FOREVER ? time : Infinity);

/** No two calls give the same text, so a compare-and-swap can land only once. */
export function printCacheRecord(fields: Fields): string {
  const { epoch = "", parent = "", loadId = "", value, signature, lateId } = fields;
  const header: StoredHeader = [
    uniqueId(),
    epoch,
    parent,
    loadId,
    fields.stamps.map(({ tag, token = "" }) => [tag, token]),
    printTime(fields.keepUntil),
    printTime(value?.freshUntil),
    printTime(value?.ttl),
    printTime(fields.leasedUntil),
  ];
  if (signature || lateId) header[9] = { signature, lateId };
  const content = `${JSON.stringify(header)}\n${value?.body ?? ""}`;
  return `${FORMAT}:${checksum(content) + PADDING}:${content}`;
}

export function parseCacheRecord(key: string, text: string | undefined, now: ClockBounds): CacheRecord {
  if (text === undefined) return merged(BLANK, { text, now });
  if (typeof text !== "string") {
    throw new StoreError(`Cannot read ${show(key)}: the store's answer is not text. Check its client`);
  }
  const isFramed = text.startsWith(`${FORMAT}:`) && text[HEADER_AT - 1] === ":";
  if (!isFramed || Number(text.slice(2, HEADER_AT - 1)) !== checksum(text, HEADER_AT) + PADDING) {
    return { ...BLANK, text, now, error: unreadable(key, text) };
  }
  const headerEnd = text.indexOf("\n");
  const header: StoredHeader = JSON.parse(text.slice(HEADER_AT, headerEnd));
  const [, epoch, parent, loadId, stamps, keepUntil, freshUntil, ttl, leasedUntil, more] = header;
  const body = text.slice(headerEnd + 1);
  return {
    epoch: epoch || undefined,
    parent: parent || undefined,
    stamps: stamps.map(([tag, token]) => ({ tag, token: token || undefined })),
    value: freshUntil ? { body, ttl: parseTime(ttl), freshUntil: parseTime(freshUntil) } : undefined,
    loadId: loadId || undefined,
    leasedUntil: leasedUntil || undefined,
    keepUntil: parseTime(keepUntil),
    signature: more?.signature,
    lateId: more?.lateId,
    text,
    now,
  };
}

/** Whether a load was under way when the record was read. */
export function hasLiveLease({ leasedUntil, now }: CacheRecord): boolean {
  return leasedUntil !== undefined && leasedUntil > now.earliest;
}
