import { UnsupportedError } from "../../src/core/errors.ts";
import { bunOlderThan } from "../shared/versions.ts";
import { type BunRedis, openBunPubSub, type RedisActivity } from "./bun-pubsub.ts";
import { type Driver, scannerOver } from "./driver.ts";
import { byHash } from "./scripts.ts";

/**
 * Before 1.4, Bun's client goes on waiting for a reply that was lost with its connection, and from then on
 * gives each reply to the call before its own. Checking the replies would keep a lock from being granted
 * twice, but the client would stay out of step, and most of these versions cannot reconnect it.
 */
function refuseOldBun(): void {
  const version = bunOlderThan("1.4.0");
  if (version) {
    throw new UnsupportedError(
      `Cannot create a Redis store: on Bun ${version}, Bun.RedisClient gives replies to the wrong calls after a lost connection. Use Bun 1.4 or later, or ioredis with its socketTimeout option`,
    );
  }
}

export function bunDriver(given: object): Driver | undefined {
  const client = given as BunRedis;
  if (typeof client.send !== "function" || typeof client.connected !== "boolean") return undefined;
  refuseOldBun();
  const activity: RedisActivity = { requests: 0, denied: new Set() };
  const send = ([name = "", ...args]: string[]): Promise<unknown> => {
    activity.requests++;
    return client.send(name, args);
  };

  return {
    command: send,
    getMany: (keys) => send(["MGET", ...keys]),
    runScript: byHash((name, script, keys, args) =>
      send([name.toUpperCase(), script, `${keys.length}`, ...keys, ...args]),
    ),
    scanners: async () => [scannerOver(send)],
    openPubSub: (onBroken) => openBunPubSub(client, activity, onBroken),
  };
}
