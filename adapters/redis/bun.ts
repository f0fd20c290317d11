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

export function bunDriver(given: object): Driver | undefined {
  const client = given as BunRedis;
  if (typeof client.send !== "function" || typeof client.connected !== "boolean") return undefined;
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
