import { expect, test } from "vitest";
import { createLock } from "../../mod.ts";
import type { Backend } from "../harness/backends.ts";
import { sleep, until } from "../harness/events.ts";
import { intercept } from "../harness/intercept.ts";

/** Registers the test of a notified hand-over. The waiter's own next poll would come after its timeout. */
export function handsOver(backend: Backend): void {
  test("a release wakes a waiter of another process without a poll", async () => {
    const [first, second] = backend.fleet(2);
    let isListening = false;
    const heard: string[] = [];
    const watched = intercept(second, async ({ method, args }, send) => {
      if (method !== "subscribe") return send();
      const { onMessage } = args[1];
      args[1].onMessage = (message) => heard.push(message) && onMessage(message);
      const unsubscribe = await send();
      isListening = true;
      return unsubscribe;
    });
    const held = await createLock(first, "key", { ttl: "10m" }).acquire({ id: "some one\n😀" });
    const waiting = createLock(watched, "key", { heartbeat: "10m" }).acquire({ timeout: "40s" });
    await until(() => isListening);
    await sleep(100);
    expect(await createLock(first, "key").holders()).toMatchObject([{ id: held.id, fence: held.fence }]);
    await held.release();
    const lease = await waiting;
    expect(lease.fence).toBeGreaterThan(held.fence);
    await until(() => heard.length > 0);
    expect(heard).toEqual([lease.id]);
  });
}
