/**
 * Sends one request and reads its reply. If it fails, this says why, and what is known of its outcome.
 *
 * A refusal does not always prove that nothing was written:
 *
 * - Redis undoes nothing when a script fails, and some refusals can come after a script's first write.
 * - Some clients resend a request whose reply was lost. The first copy may have landed, and the second be refused.
 */
import { markFull } from "../../src/store/freeing.ts";
import { AFTER_A_FAULT } from "../../src/store/patience.ts";
import { Refusal, type Verb } from "../../src/store/request.ts";
import { show } from "../../src/support/checks.ts";
import { type Stopwatch, stopwatch } from "../../src/support/clock.ts";
import { OncelyError, StoreError } from "../../src/support/errors.ts";
import { lasting, retry } from "../../src/support/retry.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import { hasServerCode } from "./errors.ts";
import { keyScripts } from "./lua/keys.ts";
import { scripts } from "./lua/scripts.ts";
import { type Reason, reasonFor, SLOT_IS_MOVING } from "./refusals.ts";
import { UnexpectedReply } from "./replies.ts";
import type { Transport } from "./transport.ts";

export interface RedisRequest<Result> {
  verb: Verb;
  /** As the caller knows it. */
  key: string;
  /** The name of the script that it runs. */
  script?: string;
  send(transport: Transport): Promise<unknown>;
  /** Throws `UnexpectedReply`, or gives the result. */
  read(reply: unknown): Result | Promise<Result>;
}

/** How things stood when a request was sent. */
interface Sent {
  transport: Transport;
  losses: number | undefined;
  /** Only in a cluster. */
  age: Stopwatch | undefined;
}

export type Ask = <Result>(request: RedisRequest<Result>) => Promise<Result>;

/** The part of a request's time for which it waits for a slot. The rest is for saying that it has given up. */
const SHARE_FOR_A_MOVE = 0.9;

/** A cluster client follows a few redirections by itself, and then fails with whichever came last. */
function isSlotMoving(error: unknown): boolean {
  return hasServerCode(error, "TRYAGAIN", "ASK", "MOVED");
}

/** Turns a client's error into a `Refusal`, if it is one, for a request that writes nothing. */
export function asRefusal(error: unknown): unknown {
  const reason = reasonFor(error);
  return reason ? refusal(reason, error) : error;
}

function refusal({ why, isPassing }: Reason, cause: unknown): Refusal {
  return new Refusal(why, { cause, isPassing });
}

export function asker(settings: StoreSettings, use: Use<Transport>): Ask {
  const patience = settings.requestTimeout * SHARE_FOR_A_MOVE;

  const inDoubt = (
    { key }: RedisRequest<unknown>,
    { why, isPassing }: Reason,
    cause?: unknown,
  ): StoreError => {
    const message = `Cannot write ${show(key)}: ${settings.name} ${why}`;
    const error = new StoreError(message, { cause, outcomeUnknown: true });
    return isPassing ? error : lasting(error);
  };

  const read = <Result>(request: RedisRequest<Result>, reply: unknown): Result | Promise<Result> => {
    try {
      return request.read(reply);
    } catch (error) {
      if (!(error instanceof UnexpectedReply)) throw error;
      throw request.verb === "write" ? inDoubt(request, { why: error.message }) : new Refusal(error.message);
    }
  };

  const explain = (error: unknown, request: RedisRequest<unknown>, { transport, losses }: Sent) => {
    if (error instanceof OncelyError) return error;
    const { verb, script } = request;
    const source = scripts[script ?? ""] ?? "";
    const reason =
      transport.serverOf && isSlotMoving(error)
        ? SLOT_IS_MOVING
        : reasonFor(error, transport.prepare?.(source) ?? source);
    if (!reason) return error;
    if (reason.isFull) markFull(error);

    const mayBeHalfDone = reason.canInterrupt && script !== undefined && !(script in keyScripts);
    const mayBeResent = transport.losses !== losses || (transport.resendsUnseen && !reason.holdsForResends);
    return verb === "write" && (mayBeHalfDone || mayBeResent)
      ? inDoubt(request, reason, error)
      : refusal(reason, error);
  };

  /** While a slot moves, Redis runs no script on it that names a missing key, such as a new receipt. */
  const recover = async <Result>(
    error: unknown,
    request: RedisRequest<Result>,
    sent: Sent,
  ): Promise<Result> => {
    const timeout = sent.age ? patience - sent.age() : 0;
    if (timeout <= 0 || !isSlotMoving(error)) throw explain(error, request, sent);
    const policy = { faults: { isPassing: isSlotMoving, timeout }, backoff: AFTER_A_FAULT };
    const reply = await retry(policy, () => request.send(sent.transport)).catch((last) => {
      throw explain(last, request, sent);
    });
    return read(request, reply);
  };

  return (request) =>
    use((transport) => {
      const { losses } = transport;
      const age = transport.serverOf && stopwatch();
      return request.send(transport).then(
        (reply) => read(request, reply),
        (error) => recover(error, request, { transport, losses, age }),
      );
    });
}
