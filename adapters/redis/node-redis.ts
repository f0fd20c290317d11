import { type Driver, overCommands, scannerOver, slotOf } from "./driver.ts";

/** The union of node-redis's client, pool, cluster and sentinel, as far as it is used here. */
interface NodeRedis {
  isOpen: boolean;
  /** The `keyPrefix` option, which only this field shows on all four. */
  _keyPrefix?: string | Uint8Array;
  sendCommand(...args: unknown[]): Promise<unknown>;
  duplicate(): NodeRedis;
  connect(): Promise<unknown>;
  destroy(): unknown;
  unref?(): void;
  on(event: string, listener: () => void): unknown;
  subscribe(channel: string, listener: (message: string) => void): Promise<void>;
  unsubscribe(channel: string, listener: (message: string) => void): Promise<void>;
  /** A pool's. */
  execute?<T>(work: (client: NodeRedis) => T): Promise<T>;
  /** A cluster's. */
  masters: unknown[];
  slots: ({ master: { address: string } } | undefined)[];
  nodeClient?(node: unknown): Promise<NodeRedis>;
  /** A sentinel's. */
  getMasterNode?: unknown;
}

/** Replies as plain strings, whatever type mapping the user's client has. */
const PLAIN = { typeMapping: {} };

export function nodeRedisDriver(given: object): Driver | undefined {
  const client = given as NodeRedis;
  if (typeof client.sendCommand !== "function" || typeof client.isOpen !== "boolean") return undefined;
  const nodeClient = client.nodeClient?.bind(client);
  const send = (args: string[], key?: string): Promise<unknown> => {
    if (nodeClient) return client.sendCommand(key, false, args, PLAIN);
    return client.getMasterNode ? client.sendCommand(false, args, PLAIN) : client.sendCommand(args, PLAIN);
  };

  const { command, evaluate } = overCommands(send);
  const keyPrefix = `${client._keyPrefix ?? ""}`;
  // node-redis leaves raw commands without the prefix. A channel has it already.
  const prefixed = (key: string): string => keyPrefix + key;

  return {
    keyPrefix,
    command: (args) => command(args[0] === "PUBLISH" ? args : args.with(1, prefixed(args[1] as string))),
    evaluate: (script, isCached, keys, args) => evaluate(script, isCached, keys.map(prefixed), args),
    serverOf: nodeClient && ((key) => client.slots[slotOf(prefixed(key))]?.master.address),
    async scanners() {
      if (!nodeClient) return [scannerOver(send)];
      const nodes = await Promise.all(client.masters.map(nodeClient));
      return nodes.map((node) => scannerOver((args) => node.sendCommand(args, PLAIN)));
    },
    async openLine(onBroken) {
      // A cluster passes every message to every node, so one node will do.
      const model = nodeClient
        ? await nodeClient(client.masters[Math.floor(Math.random() * client.masters.length)])
        : ((await client.execute?.((member) => member)) ?? client);
      const line = model.duplicate();
      const failed = new Promise<never>((_, reject) => line.on("error", reject));
      line.on("error", onBroken);
      line.unref?.();
      await Promise.race([line.connect(), failed]).catch(async (error) => {
        await line.destroy();
        throw error;
      });
      line.on("topology-change", onBroken);
      return {
        async listen(channel, onMessage) {
          await line.subscribe(channel, onMessage);
          return () => line.unsubscribe(channel, onMessage);
        },
        isSound: () => client.isOpen && line.isOpen,
        close: () => line.destroy(),
      };
    },
  };
}
