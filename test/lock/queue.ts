import type { Store } from "../../mod.ts";
import { routerOf } from "../../src/lock/gate/route.ts";
import { until } from "../harness/events.ts";
import { intercept } from "../harness/intercept.ts";

/** How many wait for a held lock, found by joining the back of its queue for a moment. */
export async function queueLength(store: Store, key: string): Promise<number> {
  const route = await routerOf(store, "count waiters")();
  const whom = { token: route.token(), id: "" };
  const numbers = { ttl: 1, floor: 0, weight: 1, limit: 1, heartbeat: 60_000, maxHold: 0, maxWaiters: 1e6 };
  const { ahead = 0 } = await route.ask(`lock:${key}`, { op: "acquire", ...whom, ...numbers });
  await route.ask(`lock:${key}`, { op: "release", ...whom });
  return ahead;
}

export const queued = (store: Store, key: string, length: number): Promise<unknown> =>
  until(async () => (await queueLength(store, key)) === length);

/** A store for a process that can lose its network: its calls then fail, or hang for ever. */
export function breakable(store: Store): Store & { state: "up" | "down" | "silent" } {
  const broken = Object.assign(
    intercept(store, (_, send) => {
      if (broken.state === "down") throw new Error("ECONNRESET");
      return broken.state === "silent" ? new Promise(() => {}) : send();
    }),
    { state: "up" as const },
  );
  return broken;
}
