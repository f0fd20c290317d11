// A process that takes a lock, and checks its lease without ever yielding to a timer.
import { createLock, memoryStore } from "../../mod.ts";
import { say } from "../harness/child.ts";

const lease = await createLock(memoryStore(), "key", { ttl: "2s" }).acquire({ keepAlive: true });
say("held");
// A gap between two readings of the clock is the freeze.
for (let last = Date.now(), now = last; now - last < 2000; now = Date.now()) last = now;
try {
  lease.assertHeld();
  say("still held");
} catch (error) {
  say({ code: error.code, aborted: lease.signal.aborted });
}
