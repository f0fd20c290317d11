import { UnsupportedError } from "../../src/support/errors.ts";
import { isOlder } from "../shared/versions.ts";
import { type Driver, overCommands, scannerOver } from "./driver.ts";

/** `Bun.RedisClient`, as far as it is used here. */
interface BunRedis {
  connected: boolean;
  onclose: unknown;
  onconnect: unknown;
  send(command: string, args: string[]): Promise<unknown>;
  duplicate(): Promise<BunRedis>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unsubscribe(channel?: string): Promise<unknown>;
  close(): void;
}

/**
 * Before 1.4, Bun's client goes on waiting for a reply that was lost with its connection, and from then on
 * gives each reply to the call before its own. Checking the replies would keep a lock from being granted
 * twice, but the client would stay out of step, and most of these versions cannot reconnect it.
 */
function refuseOldBun(): void {
  const version = (globalThis as { Bun?: { version: string } }).Bun?.version;
  if (version && isOlder(version, "1.4.0")) {
    throw new UnsupportedError(
      `Cannot create a Redis store: on Bun ${version}, Bun.RedisClient gives replies to the wrong calls after a lost connection. Use Bun 1.4 or later, or ioredis with its socketTimeout option`,
    );
  }
}

export function bunDriver(given: object): Driver | undefined {
  const client = given as BunRedis;
  if (typeof client.send !== "function" || typeof client.connected !== "boolean") return undefined;
  refuseOldBun();
  const send = ([name = "", ...args]: string[]): Promise<unknown> => client.send(name, args);

  return {
    ...overCommands(send),
    scanners: async () => [scannerOver(send)],
    async openLine(onBroken) {
      // The client connects at its first command, and counts as closed until then.
      if (!client.connected) await send(["PING"]);
      const line = await client.duplicate();
      await line.send("PING", []);
      line.onclose = onBroken;
      // It reconnects in silence, so connecting again is the only sign of a break.
      line.onconnect = onBroken;
      return {
        async listen(channel, onMessage) {
          await line.subscribe(channel, onMessage);
          return () => line.unsubscribe(channel);
        },
        isSound: () => client.connected && line.connected,
        close: () => line.close(),
      };
    },
  };
}
