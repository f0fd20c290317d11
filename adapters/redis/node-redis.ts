import { UnsupportedError } from "../../src/core/errors.ts";
import { type Driver, scannerOver, slotOf } from "./driver.ts";
import { byHash, type Evaluate } from "./scripts.ts";
import { failAsNotConnected } from "./transport.ts";

/** The union of node-redis's client, pool, cluster and sentinel, as far as it is used here. */
interface NodeRedis {
  isOpen: boolean;
  /** The `keyPrefix` option, which only this field shows on all four. */
  _keyPrefix?: string | Uint8Array;
  sendCommand(...args: unknown[]): Promise<unknown>;
  duplicate(): NodeRedis;
  connect(): Promise<unknown>;
  /** From version 5. */
  destroy?(): unknown;
  /** Version 4's name for `destroy`. */
  disconnect(): Promise<unknown>;
  unref?(): void;
  on(event: string, listener: () => void): unknown;
  subscribe(channel: string, listener: (message: string) => void): Promise<void>;
  unsubscribe(channel: string, listener: (message: string) => void): Promise<void>;
  options?: { legacyMode?: boolean };
  /** Only version 4 has it, and reading it throws unless the client is in `legacyMode`. */
  v4?: object;
  /** A pool's. */
  execute?<T>(work: (client: NodeRedis) => T): Promise<T>;
  /** A cluster's. */
  masters: unknown[];
  slots: ({ master: { address: string } } | undefined)[];
  nodeClient?(node: unknown): Promise<NodeRedis>;
  /** A sentinel's. */
  getMasterNode?: unknown;
}

/** The type byte of a bulk string, "$". */
const BULK_STRING = 36;

/**
 * The options of every command, which replace any type mapping of the user's. Versions 5.0 to 5.8 decode each
 * chunk of a string by itself, which garbles a character that lies across two. A client does not say which
 * version it is, so all are asked for Buffers. Version 4 ignores this, and decodes well.
 */
function commandOptions(): { typeMapping: object } {
  const { Buffer } = globalThis as { Buffer?: unknown };
  return { typeMapping: Buffer ? { [BULK_STRING]: Buffer } : {} };
}

/** Ends a connection at once. */
async function drop(pubSub: NodeRedis): Promise<void> {
  if (pubSub.destroy) await pubSub.destroy();
  else if (pubSub.isOpen) await pubSub.disconnect();
}

/** In that mode the client's methods take callbacks and return nothing. Later versions ignore the option. */
function refuseLegacyMode(client: NodeRedis): void {
  if (client.options?.legacyMode && client.v4) {
    throw new UnsupportedError(
      "Cannot create a Redis store: this node-redis 4 client is in legacyMode. Give the store a client of its own: await client.duplicate({ legacyMode: false }).connect()",
    );
  }
}

type Send = (args: string[], key?: string) => Promise<unknown>;

/** A command of this many words is a batch of calls. */
const BATCH_WORDS = 32;

/**
 * node-redis writes all of a tick's commands at once, and Redis answers them at once. With batches, the two would take
 * turns to be idle. So whatever follows a batch in its tick goes in the next write, in the same order.
 */
function inSeparateWrites(send: Send): Send {
  const runtime = globalThis as { setImmediate?(callback: () => void): unknown };
  let held: (() => void)[] | undefined;
  const release = (): void => {
    const waiting = held ?? [];
    held = undefined;
    for (const go of waiting) go();
  };
  return function sendInTurn(args, key) {
    if (held) return new Promise((resolve) => held?.push(() => resolve(sendInTurn(args, key))));
    const sending = send(args, key);
    // Deno 2.1 gives that function only to the packages that it takes from npm.
    if (args.length >= BATCH_WORDS && runtime.setImmediate?.(release)) held = [];
    return sending;
  };
}

export function nodeRedisDriver(given: object): Driver | undefined {
  const client = given as NodeRedis;
  if (typeof client.sendCommand !== "function" || typeof client.isOpen !== "boolean") return undefined;
  refuseLegacyMode(client);
  const nodeClient = client.nodeClient?.bind(client);
  const options = commandOptions();
  const sendUnchecked = (args: string[], key?: string): Promise<unknown> => {
    if (nodeClient) return client.sendCommand(key, false, args, options);
    return client.getMasterNode
      ? client.sendCommand(false, args, options)
      : client.sendCommand(args, options);
  };
  // Without a key to route by, a version 4 cluster that has no nodes looks for one in an endless loop.
  const fail = (): Promise<never> => failAsNotConnected(() => sendUnchecked(["PING"], "any key"));
  const send = inSeparateWrites((args, key) => (client.isOpen ? sendUnchecked(args, key) : fail()));

  const keyPrefix = `${client._keyPrefix ?? ""}`;
  // node-redis leaves raw commands without the prefix. A channel has it already.
  const prefixed = (key: string): string => keyPrefix + key;
  const sendByKey = (args: string[]): Promise<unknown> => send(args, args[1]);
  const evaluate: Evaluate = (name, script, keys, args) => {
    const words = [name === "eval" ? "EVAL" : "EVALSHA", script, `${keys.length}`];
    return send(words.concat(keyPrefix ? keys.map(prefixed) : keys, args), keys[0] && prefixed(keys[0]));
  };
  const serverOf = nodeClient && ((key: string) => client.slots[slotOf(prefixed(key))]?.master.address);

  return {
    keyPrefix,
    // A sentinel resends once it has found the primary again.
    resendsUnseen: !!client.getMasterNode,
    command: (args) => sendByKey(args[0] === "PUBLISH" ? args : args.with(1, prefixed(args[1] as string))),
    getMany: (keys) => sendByKey(["MGET", ...keys.map(prefixed)]),
    runScript: byHash(evaluate, serverOf),
    serverOf,
    async scanners() {
      // A cluster that is not open has no nodes, and would seem to have no keys.
      if (!client.isOpen) return fail();
      if (!nodeClient) return [scannerOver(send)];
      const nodes = await Promise.all(client.masters.map(nodeClient));
      return nodes.map((node) => scannerOver((args) => node.sendCommand(args, options)));
    },
    async openPubSub(onBroken) {
      if (!client.isOpen) return fail();
      // A cluster passes every message to every node, so one node will do.
      const model = nodeClient
        ? await nodeClient(client.masters[Math.floor(Math.random() * client.masters.length)])
        : ((await client.execute?.((member) => member)) ?? client);
      const pubSub = model.duplicate();
      const failed = new Promise<never>((_, reject) => pubSub.on("error", reject));
      pubSub.on("error", onBroken);
      pubSub.unref?.();
      await Promise.race([pubSub.connect(), failed]).catch(async (error) => {
        await drop(pubSub);
        throw error;
      });
      pubSub.on("topology-change", onBroken);
      return {
        async listen(channel, onMessage) {
          await pubSub.subscribe(channel, onMessage);
          return () => pubSub.unsubscribe(channel, onMessage);
        },
        isSound: () => client.isOpen && pubSub.isOpen,
        close: () => drop(pubSub),
      };
    },
  };
}
