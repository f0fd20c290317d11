/**
 * A batch of a key's requests, as one SQL statement. machine.ts is its specification, and record.ts has the record.
 *
 * A decision needs only the key's total and its block. So the runs are folded over those two, and the slots are changed
 * once at the end: the lowest total that the fold saw is how many of the old tokens stay, and the rest are new.
 *
 * It writes even for a refusal, as SQLite returns only a row that it has written.
 */
import type { HostedSteps } from "../store/backend.ts";
import type { SqlWords } from "../store/sql.ts";
import type { Plan } from "./batch.ts";
import { keepsRate } from "./machine.ts";
import { blockNameOf, FORMAT_1 } from "./record.ts";
import { MAX_REFILL_US, slotWidthOf, timeHeld } from "./rule.ts";

/** The clock tells whole milliseconds, so what it stamps is one later. */
export const TICK_US = 1000;
/** The fold looks each run up among all the others. */
export const MAX_RUNS = 100;
/** Those of the latest writers. A client here resends nothing unseen, so a resend can be told that it is too late. */
const MAX_RECEIPTS = 32;

/** How many resets the runs have, and for how long any of their takes could be given back. Nothing if they have none. */
function resetsIn(runs: Plan["runs"]): number[] {
  const resets = runs.filter(({ request }) => request.op === "reset").length;
  if (resets === 0) return [];
  const spans = runs.map(({ request: { op, amount, rule } }) =>
    op === "take" || op === "reset" ? timeHeld(amount, rule) : 0,
  );
  return [resets, Math.max(...spans)];
}

/** The statement's one argument. */
export function argumentOf({ rule, returns, runs }: Plan, steps: HostedSteps, horizon: number): string {
  const { shape, period, count } = rule;
  const ending = rule.kind === "quota" ? rule.end : null;
  const { writer, serial, isResend } = steps;
  return JSON.stringify({
    given: [
      [
        shape,
        blockNameOf(rule),
        writer,
        period,
        count,
        ending,
        slotWidthOf(rule),
        serial,
        horizon,
        +isResend,
        +runs.some(({ request }) => keepsRate(request)),
        ...resetsIn(runs),
      ],
    ],
    returns: returns.map(({ time, amount, lastReset = 0 }) => [time, amount, lastReset]),
    runs: runs.map(({ request: { op, amount, limit, time }, times }, at) => [
      op,
      at,
      amount,
      limit,
      time,
      times,
    ]),
  });
}

const whole = (number: string): string => `CAST(${number} AS BIGINT)`;
const real = (number: string): string => `CAST(${number} AS DOUBLE PRECISION)`;

/** `opening` gives what is used before the runs. `closing` gives the `slots` after them. */
interface Counting {
  opening: string;
  closing: string;
}

function inSlots({ least }: SqlWords): Counting {
  const merged = (parts: string): string =>
    `SELECT max(ends) AS ends, ${whole("sum(used)")} AS used, ${whole("NULL")} AS since
    FROM (${parts}) AS parts, here GROUP BY ends / width HAVING sum(used) > 0`;
  return {
    opening: `held AS (${merged("SELECT ends, used FROM own UNION ALL SELECT ends, -amount FROM given_back")}),
      opening AS (SELECT ${whole("coalesce(sum(used), 0)")} AS used FROM held)`,
    closing: `slots AS (${merged(`
      SELECT ends, used FROM (
        SELECT ends, ${least}(held.used, lowest + held.used - ${whole("sum(held.used) OVER (ORDER BY ends)")}) AS used
        FROM held, folded) AS cut WHERE used > 0
      UNION ALL SELECT coalesce(ending, latest + span), used - lowest FROM folded, here WHERE used > lowest`)})`,
  };
}

function inBucket({ floor, least, greatest }: SqlWords): Counting {
  const timeToGain = (tokens: string): string =>
    floor(`${least}((${real(tokens)} * span + tokens - 1) / tokens, ${MAX_REFILL_US})`);
  const gained = floor(`${least}(${real(`${greatest}(0, instant - since)`)} * tokens / span, used)`);
  const owed = `${least}(amount, ${floor(`(${real("ends - instant")} * tokens + span - 1) / span`)})`;
  return {
    opening: `bucket AS (
        SELECT instant, latest, used, since,
          CASE WHEN keeps_rate = 1 AND used > 0 THEN ends - since ELSE span END AS span,
          CASE WHEN keeps_rate = 1 AND used > 0 THEN used ELSE tokens END AS tokens
        FROM here, (SELECT max(ends) AS ends, coalesce(max(used), 0) AS used, coalesce(max(since), 0) AS since FROM own) AS slot),
      drained AS (
        SELECT latest, used - gained AS used, since + ${timeToGain("gained")} AS since
        FROM (SELECT bucket.*, ${gained} AS gained FROM bucket) AS gains),
      opening AS (
        SELECT ${greatest}(0, used - owed) AS used,
          CASE WHEN begun <= since + 1 THEN ${greatest}(since, latest) ELSE since END AS since
        FROM drained, (
          SELECT ${whole(`coalesce(sum(${owed}), 0)`)} AS owed, min(ends - ${timeToGain("amount")}) AS begun
          FROM given_back, here) AS back)`,
    closing: `slots AS (
      SELECT since + ${timeToGain("used")} AS ends, used, since FROM (
        SELECT span, tokens, folded.used,
          ${greatest}(opening.since, CASE WHEN folded.used > lowest THEN latest - ${timeToGain("lowest")} ELSE 0 END) AS since
        FROM folded, opening, bucket WHERE folded.used > 0) AS slot)`,
  };
}

/**
 * The common table expressions that lead from `before_step (ms, stored)` to `after_step (value, expires)`. That has no
 * row for a record that is not sound and in format 2, for a request that may have landed before, or outside a quota's
 * period. The LIMIT in `here` tells Postgres that this is one row, or it would expect millions and compile the query.
 * `argument` is SQL for the text from `argumentOf`.
 */
export function throttleSql(kind: "bucket" | "slots", words: SqlWords, argument: string): string {
  const { json, member, each, part, joined, least, greatest } = words;
  const { opening, closing } = kind === "bucket" ? inBucket(words) : inSlots(words);
  const named = (from: number, names: string): string =>
    `${names.split(" ").map((name, at) => `${whole(part(from + at))} AS ${name}`)}`;
  const printed = (name: string): string =>
    `'["' || ${name} || '",' || abs(ends) || ',' || abs(used) || coalesce(',' || abs(since), '') || ']'`;
  const record = (state: string, receipts: string, dropped: string): string =>
    `'2:{' || coalesce('"state":' || ${state} || ',', '') || '"receipts":' || ${receipts}
      || coalesce(',"dropped":' || ${dropped}, '') || '}'`;
  const [state, receipts, dropped] = [
    member("body", "state"),
    member("body", "receipts"),
    member("body", "dropped"),
  ];

  return `
    here AS MATERIALIZED (
      SELECT ms, ms * 1000 AS instant, ms * 1000 + ${TICK_US} AS latest, stored, argument,
        ${json("CASE WHEN stored LIKE '2:%' THEN substr(stored, 3) END")} AS body,
        ${part(0)} AS shape, ${part(1)} AS block, ${part(2)} AS writer,
        ${named(3, "span tokens ending width serial horizon is_resend keeps_rate resets reset_span")}
      FROM before_step, (SELECT ${json(argument)} AS argument) AS sent, ${each("argument", "given")} LIMIT 1),
    entries AS MATERIALIZED (
      SELECT CAST(item.value AS TEXT) AS written, ${part(0)} AS name, ${named(1, "ends used since")}
      FROM here, ${each("body", "state")}),
    receipts AS MATERIALIZED (
      SELECT CAST(item.value AS TEXT) AS written, substr(${part(0)}, 1, length(writer)) = writer AS is_own,
        ${real(part(1))} >= serial AS is_later, ${whole(real(part(2)))} AS deadline
      FROM here, ${each("body", "receipts")}),
    own AS (SELECT ends, used, since FROM entries, here WHERE name = shape AND ends > instant),
    marks AS MATERIALIZED (
      SELECT coalesce(max(CASE name WHEN block THEN ends END), 0) AS blocked,
        max(CASE name WHEN shape || ' reset' THEN coalesce(since, 0) END) AS reset_at,
        coalesce(max(CASE name WHEN shape || ' reset' THEN ends END), 0) AS reset_end,
        coalesce(max(CASE name WHEN shape THEN ends END), 0) AS own_end
      FROM entries, here WHERE ends > instant),
    given_back AS (
      SELECT ${named(0, "ends amount")} FROM here, ${each("argument", "returns")}
      WHERE ${whole(part(0))} > instant AND coalesce((SELECT reset_at FROM marks) = ${whole(part(2))}, true)),
    runs AS MATERIALIZED (
      SELECT ${part(0)} AS op, ${named(1, "place amount most")}, latest + nullif(${whole(part(4))}, 0) AS blocks_until,
        ${named(5, "times")}
      FROM here, ${each("argument", "runs")}),
    ${opening},
    fold (done, used, lowest, blocked, began) AS (
      SELECT 0, used, used, blocked, used || CASE blocked WHEN 0 THEN ' 0' ELSE ' 1' END || coalesce(' ' || reset_at, '')
      FROM opening, marks
      UNION ALL SELECT done + 1,
        CASE WHEN op = 'take' AND blocked = 0 THEN used + amount * ${greatest}(0, ${least}(times, (most - used) / amount))
          WHEN op = 'add' THEN ${least}(used + amount, ${Number.MAX_SAFE_INTEGER})
          WHEN op = 'refund' THEN ${greatest}(0, used - amount)
          WHEN op = 'raise' THEN ${greatest}(used, amount) WHEN op = 'reset' THEN 0 ELSE used END,
        CASE op WHEN 'refund' THEN ${least}(lowest, ${greatest}(0, used - amount)) WHEN 'reset' THEN 0 ELSE lowest END,
        CASE WHEN op = 'block' OR op = 'take' AND blocked = 0 AND used + amount * times > most
          THEN ${greatest}(blocked, coalesce(blocks_until, 0)) WHEN op = 'reset' THEN 0 ELSE blocked END,
        began
      FROM fold, runs WHERE place = done),
    folded AS MATERIALIZED (SELECT * FROM fold ORDER BY done DESC LIMIT 1),
    ${closing},
    after_step AS (
      SELECT ${record(
        "'[' || state || ']'",
        `'[' || coalesce(others || ',', '') || '["' || writer || ' ' || began || '",' || serial || ',' || (ms + horizon) || ']]'`,
        `CASE WHEN ${greatest}(dropped, was_dropped) > ms - horizon THEN ${greatest}(dropped, was_dropped) END`,
      )} AS value, ${greatest}(last_end / 1000, ms + horizon) + horizon AS expires
      FROM here, folded,
        (SELECT coalesce(${whole(real(dropped))}, 0) AS was_dropped FROM here) AS earlier,
        (SELECT ${joined("written")} AS state, coalesce(max(ends), 0) AS last_end FROM (
          SELECT written, ends FROM entries, here
          WHERE name NOT IN (shape, block) AND ends > instant AND (resets IS NULL OR name <> shape || ' reset')
          UNION ALL SELECT ${printed("shape")}, ends FROM slots, here
          UNION ALL SELECT '["' || block || '",' || blocked || ',0]', blocked FROM folded, here WHERE blocked > 0
          UNION ALL SELECT '["' || shape || ' reset",' || ends || ',0,' || since || ']', ends FROM (
            SELECT shape, ${greatest}(coalesce(ending, latest + reset_span), own_end, reset_end) AS ends,
              ${greatest}(latest, coalesce(reset_at, 0) + 1) + resets - 1 AS since
            FROM here, marks WHERE resets > 0) AS last_reset
        ) AS live) AS states,
        (SELECT ${joined(`CASE WHEN place < ${MAX_RECEIPTS} THEN written END`)} AS others,
          coalesce(max(CASE WHEN place >= ${MAX_RECEIPTS} THEN deadline END), 0) AS dropped FROM (
          SELECT written, deadline, row_number() OVER (ORDER BY deadline DESC) AS place
          FROM receipts, here WHERE NOT is_own AND deadline > ms - horizon
        ) AS recent) AS others
      WHERE stored = ${record(`CASE WHEN ${state} LIKE '[%' THEN ${state} END`, receipts, dropped)}
        AND NOT EXISTS (SELECT 1 FROM entries WHERE name = '${FORMAT_1}' OR NOT coalesce(written = ${printed("name")}, false))
        AND NOT EXISTS (SELECT 1 FROM receipts WHERE is_own AND is_later)
        AND (is_resend = 0 OR was_dropped <= ms - horizon)
        AND coalesce(latest >= ending - span AND latest < ending, true))`;
}
