import { type Driver, scannerOver, slotOf } from "./driver.ts";
import { byHash, type Evaluate } from "./scripts.ts";
import { failAsNotConnected } from "./transport.ts";

/** ioredis's `Redis` and `Cluster`, as far as they are used here. */
interface IoRedis {
  status: string;
  options: { keyPrefix?: string; enableAutoPipelining?: boolean };
  stream?: { unref?(): void; cork(): void; uncork(): void };
  call(command: string, ...args: string[]): Promise<unknown>;
  eval(script: string, keyCount: number, keys: string[], args: string[]): Promise<string[]>;
  evalsha(hash: string, keyCount: number, keys: string[], args: string[]): Promise<string[]>;
  duplicate(overrides: object): IoRedis;
  connect(): Promise<void>;
  disconnect(): void;
  on(event: "+node", listener: (node: IoRedis) => void): unknown;
  on(event: string, listener: (channel: string, message: string) => void): unknown;
  subscribe(channel: string): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  /** A cluster's. */
  slots?: string[][];
  nodes?(role: "master" | "all"): IoRedis[];
}

/** With a whole tick's commands in one write, the client and the server would take turns to be idle. */
const GROUP = 16;

/**
 * ioredis makes one system call per command. The returned function, called before each, holds back all but
 * the first command of a tick, so that they leave in groups.
 */
function writeCombiner(client: IoRedis): () => void {
  let sent = 0;
  let corked: IoRedis["stream"];
  const flush = (): void => {
    corked?.uncork();
    [sent, corked] = [0, undefined];
  };
  const soon = Promise.resolve();
  return () => {
    if (++sent === 1) soon.then(flush);
    else if (sent % GROUP === 2) {
      corked?.uncork();
      corked = client.stream;
      corked?.cork();
    }
  };
}

/** Called from a microtask, as it is here, `nextTick` waits for all the others. */
function afterMicrotasks(callback: () => void): void {
  (globalThis as unknown as { process: { nextTick(callback: () => void): void } }).process.nextTick(callback);
}

/** Calls `onLoss` whenever a connection closes, after which ioredis resends what had no reply. */
function watchConnections(client: IoRedis, onLoss: () => void): void {
  const watch = (connection: IoRedis): unknown => connection.on("close", onLoss);
  watch(client);
  if (!client.nodes) return;
  client.nodes("all").forEach(watch);
  client.on("+node", watch);
}

export function ioredisDriver(given: object): Driver | undefined {
  const client = given as IoRedis;
  if (typeof client.call !== "function" || typeof client.status !== "string") return undefined;
  const { keyPrefix = "" } = client.options;
  const combine = writeCombiner(client);
  // In this state ioredis sends nothing, but fails a command just as it does one that was under way.
  const hasEnded = (): boolean => client.status === "end";
  const fail = (): Promise<never> => failAsNotConnected(() => client.call("ping"));
  const primaries = async (): Promise<IoRedis[]> => {
    if (hasEnded()) return fail();
    // Until it has connected, a client counts as closed and a cluster does not know its nodes.
    if (client.status !== "ready") await client.call("ping");
    return client.nodes?.("master") ?? [client];
  };
  // A cluster with `scaleReads` sends a plain read to a replica, and a script to the primary.
  const isPlain = (name: string): boolean => name !== "GET" || !client.nodes;
  const evaluate: Evaluate = (name, script, keys, args) => {
    if (hasEnded()) return fail();
    combine();
    return client[name](script, keys.length, keys, args);
  };
  const serverOf = client.nodes && ((key: string) => client.slots?.[slotOf(keyPrefix + key)]?.[0]);

  const driver: Driver & { losses: number } = {
    keyPrefix,
    losses: 0,
    // A plain client writes at once, or in a microtask if it was corked.
    afterWrites: client.nodes || client.options.enableAutoPipelining ? undefined : afterMicrotasks,
    // ioredis finds the keys to prefix and route by from the command's name in lower case.
    command([name = "", ...args]) {
      if (hasEnded()) return fail();
      combine();
      if (isPlain(name)) return client.call(name.toLowerCase(), ...args);
      return client.eval('return redis.call("GET", KEYS[1])', 1, args, []);
    },
    getMany(keys) {
      if (!client.nodes) return driver.command(["MGET", ...keys]);
      return evaluate("eval", 'return redis.call("MGET", unpack(KEYS))', keys, []);
    },
    runScript: byHash(evaluate, serverOf),
    serverOf,
    scanners: async () =>
      (await primaries()).map((node) => scannerOver(([, ...args]) => node.call("scan", ...args))),
    async openPubSub(onBroken) {
      const models = await primaries();
      const model = models[Math.floor(Math.random() * models.length)] as IoRedis;
      const pubSub = model.duplicate({ lazyConnect: true, retryStrategy: () => null });
      const listeners = new Map<string, (message: string) => void>();
      // The error of `connect` says only that the connection has closed.
      let failure: unknown;
      pubSub.on("error", (error) => {
        failure ??= error;
      });
      pubSub.on("close", onBroken);
      pubSub.on("message", (channel, message) => listeners.get(channel)?.(message));
      await pubSub.connect().catch((error) => {
        pubSub.disconnect();
        throw failure ?? error;
      });
      pubSub.stream?.unref?.();
      return {
        async listen(channel, onMessage) {
          listeners.set(channel, onMessage);
          await pubSub.subscribe(channel);
          return () => listeners.delete(channel) && pubSub.unsubscribe(channel);
        },
        isSound: () => client.status === "ready",
        close: () => pubSub.disconnect(),
      };
    },
  };
  watchConnections(client, () => driver.losses++);
  return driver;
}
