const assert = require("node:assert/strict");
const { createCache, createLock, LimitError, memoize, memoryStore } = require("oncely");
const { redisStore } = require("oncely/redis");

async function main() {
  for (const path of Object.keys(require("oncely/package.json").exports)) {
    const name = `oncely${path.slice(1)}`;
    assert.notDeepEqual(Object.keys(require(name)), [], `${name} exports nothing`);
  }

  let calls = 0;
  const double = memoize((/** @type {number} */ value) => value * 2 + calls++);
  assert.deepEqual([double(2), double(2)], [4, 4]);

  const store = memoryStore();
  const lock = createLock(store, "report");
  assert.equal(await lock.run(() => lock.isLocked()), true);
  assert.equal(await lock.isLocked(), false);

  const names = createCache(store, "names", { ttl: "10m" });
  await names.fetch("42", () => "Ada");
  assert.equal(await names.fetch("42", () => "Grace"), "Ada");

  // The entry points share their modules, so an adapter's error is of the very class that "oncely" exports.
  const tiny = redisStore(() => assert.fail("The value should be refused first"), { maxValueBytes: 1 });
  const error = await tiny.set("key", "too long").catch((thrown) => thrown);
  assert.equal(error.constructor, LimitError);
}

main().then(() => console.log("done"));
