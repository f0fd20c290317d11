// One process with both forms, as when an application imports oncely and one of its dependencies requires it.
import assert from "node:assert/strict";
import * as imported from "oncely";
import required from "./required.js";

assert.notEqual(imported.createLock, required.createLock, "Both forms should be loaded");

for (const [maker, user] of [
  [imported, required],
  [required, imported],
]) {
  const store = maker.memoryStore();

  const held = await maker.createLock(store, "report").acquire();
  const lock = user.createLock(store, "report");
  assert.equal(await lock.isLocked(), true);
  const waiting = lock.run((lease) => lease.fence);
  await held.release();
  assert.ok((await waiting) > held.fence);

  const names = user.createCache(store, "names", { ttl: "10m" });
  assert.equal(await names.fetch("42", () => "Ada"), "Ada");
  assert.equal(await maker.createCache(store, "names", { ttl: "10m" }).fetch("42", () => "Grace"), "Ada");

  await assert.rejects(lock.releaseOrThrow("nobody"), maker.LockLostError);
  assert.equal(new maker.LockLostError("lost") instanceof user.LockTimeoutError, false);

  const api = maker.memoizeMethods({ root: Math.sqrt }, ["root"]);
  api.root(4);
  assert.equal(user.memoOf(api).size, 1);
  user.resetMemos();
  assert.equal(maker.memoOf(api).size, 0);
}

console.log("done");
