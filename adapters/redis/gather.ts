/**
 * Sends the reads of one tick as a few requests, whatever their keys, and likewise the calls of a script that takes
 * several. A call that finds nothing under way goes at once, but for a script where each command is billed.
 *
 * Only what is safe to repeat is gathered. So when a batch is refused, for what may be one key's fault, each of its
 * calls is sent again alone.
 */
import { Batcher, type Outcome, succeeded } from "../../src/core/batcher.ts";
import type { Script } from "../../src/store/lua.ts";
import type { Use } from "../shared/adapter.ts";
import { slotOf } from "./driver.ts";
import { hasServerCode } from "./errors.ts";
import { isOneKeyspace } from "./keyspace.ts";
import { readEach } from "./replies.ts";
import type { Sender } from "./sender.ts";
import type { Transport } from "./transport.ts";

/** Without a script, it reads its one key. */
export interface Call {
  script?: Script;
  keys: string[];
  args: string[];
}

type Reply = string | undefined;

/** Small batches let the server work on one while this process handles another. */
const MAX_KEYS = 32;
/** These keep a script within Lua's stack, and a request far within Upstash's limit. */
const MAX_CALLS = 500;
const MAX_CHARACTERS = 200_000;

export class Gatherer {
  readonly #byScript = new Map<string, Batcher>();
  readonly #use: Use<Transport>;
  readonly #sender: Sender;
  readonly #nameOf: ((key: string) => string) | undefined;
  #unsent = 0;
  #lastKey: string | undefined;
  /** Some services have a cluster's rules behind the address of one server. */
  #hasMetSlots = false;

  /** `nameOf` names the keys of a probe. Without it, none is sent. */
  constructor(use: Use<Transport>, sender: Sender, nameOf?: (key: string) => string) {
    this.#use = use;
    this.#sender = sender;
    this.#nameOf = nameOf;
  }

  /** Whether a call had better be added than sent. */
  get isBusy(): boolean {
    return this.#sender.underWay > 0 || this.#unsent > 0 || !this.#use.driver;
  }

  add(call: Call): Promise<Reply> {
    const transport = this.#use.driver;
    if (!transport) return this.#use(() => this.add(call));
    const { script, keys, args } = call;
    const [key = ""] = keys;
    // Calls on one key cost a script less together, so they count as one key.
    const share = this.#unsent > 0 && key === this.#lastKey ? 1 / MAX_CALLS : 1 / MAX_KEYS;
    const size = key.length * keys.length + (args[0]?.length ?? 0);
    const lane = this.#placeOf(call, key, transport);
    this.#lastKey = key;
    this.#unsent++;
    const weight = Math.max(share, size / MAX_CHARACTERS);
    return this.#batcherFor(script).add(lane, call, this.#sendBatch, { weight });
  }

  #batcherFor(script: Script | undefined): Batcher {
    if (!script) return this.#sender.reads;
    const batcher = this.#byScript.get(script.source) ?? new Batcher();
    this.#byScript.set(script.source, batcher);
    return batcher;
  }

  /** On a cluster, the keys of one slot can travel together. Behind anything else that has several servers, no two can. */
  #placeOf({ script }: Call, key: string, transport: Transport): string {
    if (transport.serverOf) return `${slotOf((transport.keyPrefix ?? "") + key)}`;
    if (this.#hasMetSlots) return key;
    // A proxy splits an `MGET` among its servers.
    const isWithOthers = this.#unsent > 0 && key !== this.#lastKey;
    return !script || isOneKeyspace(transport, isWithOthers ? this.#nameOf : undefined) ? "" : key;
  }

  readonly #sendBatch = async (calls: Call[]): Promise<Outcome<Reply>[]> => {
    this.#unsent -= calls.length;
    try {
      return succeeded(await this.#send(calls));
    } catch (error) {
      this.#hasMetSlots ||= hasServerCode(error, "CROSSSLOT");
      if (calls.length === 1 || !hasServerCode(error, "CROSSSLOT", "ERR", "NOPERM", "OOM", "WRONGTYPE"))
        throw error;
      const sendAlone = (call: Call): Promise<Outcome<Reply>> =>
        this.#send([call]).then(
          ([result]) => ({ result }),
          (own) => ({ error: own }),
        );
      return Promise.all(calls.map(sendAlone));
    }
  };

  #send(calls: Call[]): Promise<Reply[]> {
    const script = calls[0]?.script;
    const [keys, args]: [string[], string[]] = [[], []];
    for (const call of calls) {
      keys.push(...call.keys);
      args.push(...call.args);
    }
    const request = script ? { script, keys, args } : (transport: Transport) => transport.getMany(keys);
    return this.#sender.send(request, (reply) => readEach(reply, calls.length));
  }
}
