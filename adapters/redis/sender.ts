/**
 * Sends one request and reads its reply. If it fails, this says why, and what is known of its outcome.
 *
 * A refusal does not always prove that nothing was written:
 *
 * - Redis undoes nothing when a script fails, and some refusals can come after a script's first write.
 * - Some clients resend a request whose reply was lost. The first copy may have landed, and the second be refused.
 */
import { Batcher } from "../../src/core/batcher.ts";
import { stopwatch } from "../../src/core/clock.ts";
import { OncelyError } from "../../src/core/errors.ts";
import { retryAfter } from "../../src/core/retry.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Script } from "../../src/store/lua.ts";
import type { Use } from "../shared/adapter.ts";
import { hasServerCode } from "./errors.ts";
import { type Reason, reasonFor, SLOT_IS_MOVING } from "./refusals.ts";
import { compact } from "./scripts.ts";
import type { Transport } from "./transport.ts";

export interface ScriptRequest {
  script: Script;
  keys: string[];
  args: string[];
}

/** A script, or a function that sends anything else. */
export type RedisRequest = ScriptRequest | ((transport: Transport) => Promise<unknown>);

/** The part of a request's time for which it waits for a slot. The rest is for saying that it has given up. */
const SHARE_FOR_A_MOVE = 0.9;

export class Sender {
  /** How many requests have no answer yet. */
  underWay = 0;
  /** The reads that are waiting to share a request. They go first, so that none sees a write that was called after it. */
  readonly reads: Batcher = new Batcher();
  readonly #use: Use<Transport>;
  readonly #patience: number;

  constructor(use: Use<Transport>, requestTimeout: number) {
    this.#use = use;
    this.#patience = requestTimeout * SHARE_FOR_A_MOVE;
  }

  /** `read` turns the reply into the result, or throws if it does not fit. */
  send<Result>(request: RedisRequest, read: (reply: unknown) => Result | Promise<Result>): Promise<Result> {
    const transport = this.#use.driver;
    if (!transport) return this.#use(() => this.send(request, read));
    this.reads.flush();
    const { losses } = transport;
    const elapsed = transport.serverOf && stopwatch();
    const sending = dispatch(request, transport);
    this.underWay++;
    return sending.then(
      (reply) => {
        this.underWay--;
        return read(reply);
      },
      (error) => {
        this.underWay--;
        const fail = (last: unknown): Promise<never> =>
          Promise.reject(explain(last, request, transport, losses));
        if (!elapsed || (typeof request !== "function" && request.script.failsWhileMoving))
          return fail(error);
        // While a slot moves, Redis runs no script on it that names a missing key, such as a new receipt.
        const faults = { shouldRetry: isSlotMoving, timeout: this.#patience };
        return retryAfter({ error, elapsed }, { faults }, () => dispatch(request, transport)).then(
          read,
          fail,
        );
      },
    );
  }
}

function dispatch(request: RedisRequest, transport: Transport): Promise<unknown> {
  if (typeof request === "function") return request(transport);
  return transport.runScript(request.script.source, request.keys, request.args, request.script.goesWhole);
}

/** A cluster client follows a few redirections by itself, and then fails with whichever came last. */
function isSlotMoving(error: unknown): boolean {
  return hasServerCode(error, "TRYAGAIN", "ASK", "MOVED");
}

/** `losses` is how many connections the client had lost when the request was sent. */
function explain(
  error: unknown,
  request: RedisRequest,
  transport: Transport,
  losses: number | undefined,
): unknown {
  if (error instanceof OncelyError) return error;
  const script = typeof request === "function" ? undefined : request.script;
  const source = script && compact(transport.frame?.(script.source) ?? script.source);
  const reason = transport.serverOf && isSlotMoving(error) ? SLOT_IS_MOVING : reasonFor(error, source);
  if (!reason) return error;
  const mayBeHalfDone = reason.canInterrupt && script && !script.isAtomic;
  const mayBeResent = transport.losses !== losses || (transport.resendsUnseen && !reason.holdsForResends);
  return adapterErrorOf(reason, error, !!(mayBeHalfDone || mayBeResent));
}

/** Names a client's error if it can, for a request that writes nothing. */
export function asRefusal(error: unknown): unknown {
  const reason = reasonFor(error);
  return reason ? adapterErrorOf(reason, error, false) : error;
}

function adapterErrorOf(
  { why, isTransient, isFull }: Reason,
  cause: unknown,
  outcomeUnknown: boolean,
): AdapterError {
  return new AdapterError(why, { cause, isTransient, outcomeUnknown, reason: isFull ? "full" : undefined });
}
