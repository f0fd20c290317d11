/**
 * The two requests of a free lock, each as one SQL statement: an acquire of a gate that nobody holds or waits for, and
 * the release of its only holder when nobody waits. machine.ts is their specification.
 *
 * They take only a record that they would print the same, byte for byte. So whatever is corrupt, in a later format or
 * just unusual is left to a swap, which reads it properly.
 */
import { MAX_RECEIPTS } from "../../store/machine-record.ts";
import { MAX_CREATE_DELAY_MS } from "../../store/receipts.ts";
import type { SqlWords } from "../../store/sql.ts";
import type { GateState } from "./machine.ts";
import type { AcquireRequest, GateRequest } from "./requests.ts";

export type FreeLockRequest = AcquireRequest | { op: "release"; holder: { token: string } };

/** About 30 years. Sums of such times are exact, and their records have an end. */
const MAX_TERM_MS = 1e12;

export function isFreeLockRequest(request: GateRequest): request is FreeLockRequest {
  if (request.op !== "acquire") return request.op === "release" && "token" in request.holder;
  const { weight, limit, ttl, maxHold, leastFence } = request;
  return (
    weight <= limit && ttl < MAX_TERM_MS && (maxHold < MAX_TERM_MS || maxHold === Infinity) && !leastFence
  );
}

/** Whether the request's statement steps a gate in this state. */
export function suitsStatement(request: FreeLockRequest, state: GateState | undefined, now: number): boolean {
  const { holders = [], waiters = [] } = state ?? {};
  if (waiters.length > 0 || holders.length > 1) return false;
  const holder = holders.find(({ deadline }) => deadline > now);
  if (request.op === "acquire") return !holder;
  return holder?.token === request.holder.token && holder.fence !== undefined;
}

/** What a request's own `:names` stand for. */
export function valuesOf(request: FreeLockRequest): { holder: string; ttl?: number; hold?: number } {
  if (request.op === "release") return { holder: JSON.stringify(request.holder.token) };
  const { token, id = "", weight, limit, ttl, maxHold } = request;
  return {
    // The statement adds the other fields, and the closing brace.
    holder: JSON.stringify({ token, id, weight, limit }).slice(0, -1),
    ttl: Math.min(ttl, maxHold),
    hold: maxHold < Infinity ? maxHold : undefined,
  };
}

const whole = (number: string): string => `CAST(${number} AS BIGINT)`;
const text = (json: string): string => `CAST(${json} AS TEXT)`;

const printRecord = (fence: string, holder: string, receipts: string): string =>
  `'1:{"state":{"fence":' || ${fence} || ',"holders":[' || ${holder} || '],"waiters":[]},"receipts":[' || ${receipts} || ']}'`;

const NO_RECORD = `'1:{"state":{"fence":0,"holders":[],"waiters":[]},"receipts":[]}'`;

/** The stored holder, printed anew from its fields. It comes out the same only if each is of its type. */
const OLD_HOLDER = `'{"token":"' || substr(token, 2) || ',"id":"' || substr(id, 2) || ',"weight":' || weight
  || ',"limit":' || most || ',"deadline":' || deadline || coalesce(',"cap":' || cap, '') || ',"fence":' || given || '}'`;

interface Step {
  applies: string;
  /** The columns `next_fence`, and `ends`, which is the new holder's deadline. */
  columns: string;
  holder: string;
}

function stepOf(op: FreeLockRequest["op"], { greatest }: SqlWords): Step {
  if (op === "release") {
    return {
      applies: "token = :holder AND deadline > ms",
      columns: "fence AS next_fence, 0 AS ends",
      holder: "''",
    };
  }
  return {
    applies: "coalesce(deadline, 0) <= ms AND ms < :before",
    columns: `${greatest}(fence + 1, latest * 1000) AS next_fence, latest + ${whole(":ttl")} AS ends`,
    holder: `:holder || ',"deadline":' || ends || coalesce(',"cap":' || (latest + ${whole(":hold")}), '')
      || ',"fence":' || next_fence || '}'`,
  };
}

/**
 * The common table expressions that lead from `before_step (ms, stored)` to `after_step (value, expires)`. That has no
 * row unless the request suits the gate, nor if a writer whose id starts with `:kin` has left a receipt as late as
 * `:serial`. An acquire must also come before `:before`. Its receipt is `:writer`'s, and lasts for `:horizon`.
 */
export function gateSql(op: FreeLockRequest["op"], words: SqlWords): string {
  const { json, each, part, joined, least, greatest } = words;
  const { applies, columns, holder } = stepOf(op, words);
  const field = (name: string): string => whole(`holder ->> '${name}'`);
  const numbers = "weight, most, deadline, given, coalesce(cap, 1)";
  const [item, expiry] = [text("item.value"), `CAST(${part(2)} AS DOUBLE PRECISION)`];

  return `
    here AS MATERIALIZED (
      SELECT ms, stored, body, body -> 'state' -> 'holders' -> 0 AS holder FROM (
        SELECT ms, stored, ${json(`CASE WHEN stored LIKE '1:%"waiters":[]}%' THEN substr(stored, 3) END`)} AS body
        FROM (SELECT ms, coalesce(stored, ${NO_RECORD}) AS stored FROM before_step) AS record) AS parsed),
    gate AS MATERIALIZED (
      SELECT ms, ms + 1 AS latest, ms + 1 + ${whole(":horizon")} AS kept_until, stored,
        ${whole("body -> 'state' ->> 'fence'")} AS fence,
        ${text("holder -> 'token'")} AS token, ${text("holder -> 'id'")} AS id, ${field("weight")} AS weight,
        ${field("limit")} AS most, ${field("deadline")} AS deadline, ${field("cap")} AS cap, ${field("fence")} AS given
      FROM here),
    receipts AS (
      SELECT coalesce(${joined(item)}, '') AS written,
        ${joined(`CASE WHEN ${part(0)} != :writer AND ${expiry} > ms THEN ${item} END`)} AS others,
        count(*) AS total, count(${expiry}) AS sound,
        count(CASE WHEN substr(${part(0)}, 1, length(:kin)) = :kin
          AND CAST(${part(1)} AS DOUBLE PRECISION) >= :serial THEN 1 END) AS later
      FROM here, ${each("body", "receipts")}),
    after_step AS (
      SELECT ${printRecord(
        "next_fence",
        holder,
        `coalesce(others || ',', '') || '["' || :writer || '",' || ${whole(":serial")} || ',' || kept_until || ']'`,
      )} AS value,
        ${greatest}(${greatest}(ends, next_fence / 1000 + 2) + ${MAX_CREATE_DELAY_MS}, kept_until) AS expires
      FROM (SELECT gate.*, ${columns} FROM gate) AS stepped, receipts
      WHERE ${applies} AND later = 0 AND sound = total AND total < ${MAX_RECEIPTS}
        AND stored = ${printRecord("fence", `coalesce(${OLD_HOLDER}, '')`, "written")}
        AND fence BETWEEN 0 AND ${Number.MAX_SAFE_INTEGER - 2}
        AND (token IS NULL OR given <= fence AND ${least}(${numbers}) > 0
          AND ${greatest}(${numbers}) <= ${Number.MAX_SAFE_INTEGER}))`;
}
