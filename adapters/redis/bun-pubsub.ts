/** The second connection of a `Bun.RedisClient`. */
import { ignore, quietly } from "../../src/core/waiting.ts";
import type { PubSub } from "../shared/subscriptions.ts";
import { type Activity, endingWhenQuiet } from "../shared/when-quiet.ts";
import { hasServerCode } from "./errors.ts";

/** `Bun.RedisClient`, as far as it is used here. */
export interface BunRedis {
  connected: boolean;
  onclose: unknown;
  onconnect: unknown;
  send(command: string, args: string[]): Promise<unknown>;
  duplicate(): Promise<BunRedis>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unsubscribe(channel: string): Promise<unknown>;
  close(): void;
}

export interface RedisActivity extends Activity {
  /** The channels that the server denied when they were last asked for. */
  denied: Set<string>;
}

/** Bun closes a connection on which a subscription is denied, so one that was denied before is tried apart. */
async function tryApart(client: BunRedis, channel: string): Promise<void> {
  const trial = await client.duplicate();
  try {
    await trial.subscribe(channel, ignore);
  } finally {
    close(trial, [channel]);
  }
}

function close(pubSub: BunRedis, channels: Iterable<string>): void {
  // In Bun 1.4, the subscriptions of a closed connection still keep the process alive.
  for (const channel of channels) quietly(() => pubSub.unsubscribe(channel));
  pubSub.close();
}

export async function openBunPubSub(
  client: BunRedis,
  activity: RedisActivity,
  onBroken: () => void,
): Promise<PubSub> {
  // The client connects at its first command, and counts as closed until then.
  if (!client.connected) await client.send("PING", []);
  const pubSub = await client.duplicate();
  await pubSub.send("PING", []);
  pubSub.onclose = onBroken;
  // It reconnects in silence, so connecting again is the only sign of a break.
  pubSub.onconnect = onBroken;

  const channels = new Set<string>();
  const bare: PubSub = {
    async listen(channel, onMessage) {
      if (activity.denied.has(channel)) await tryApart(client, channel);
      activity.denied.delete(channel);
      channels.add(channel);
      await pubSub.subscribe(channel, onMessage).catch((error) => {
        if (hasServerCode(error, "NOPERM")) activity.denied.add(channel);
        throw error;
      });
      return () => channels.delete(channel) && pubSub.unsubscribe(channel);
    },
    isSound: () => client.connected && pubSub.connected,
    close: () => close(pubSub, channels),
  };
  return endingWhenQuiet(bare, activity);
}
