import { describe, expect, test } from "vitest";
import { createReadWriteLock } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { actsAsMutex } from "./fixtures/mutex-suite.ts";
import { queued } from "./fixtures/queue.ts";

describe.concurrent.each(backends)("a read-write lock on $name", (backend) => {
  actsAsMutex("its write side", backend, (...args) => createReadWriteLock(...args).write);

  test("readers share, and a waiting writer holds back later readers", async () => {
    const stores = backend.fleet(2);
    const [here, there] = stores.map((store) => createReadWriteLock(store, "key"));
    const readers = [await here.read.acquire(), await there.read.acquire()];
    expect([await here.read.isLocked(), await here.write.isLocked()]).toEqual([true, false]);
    const writing = there.write.acquire();
    await queued(stores[0], "key", 1);
    const reading = Promise.all([here.read.acquire(), there.read.acquire()]);
    await queued(stores[0], "key", 3);

    for (const reader of readers) await reader.release();
    const writer = await writing;
    expect([await here.read.holders(), await here.write.holders()]).toMatchObject([[], [{ id: writer.id }]]);
    await writer.release();
    for (const reader of await reading) expect(reader.fence).toBeGreaterThan(writer.fence);
  });

  test("a dead reader's share expires alone while another renews", async () => {
    const { read, write } = createReadWriteLock(backend.store(), "key", { ttl: 3000 });
    await using alive = await read.acquire({ id: "alive", keepAlive: true });
    await read.acquire({ id: "dead" });
    await until(async () => (await read.holders()).length < 2);
    expect(await read.holders()).toMatchObject([{ id: alive.id }]);
    expect(await write.tryAcquire()).toBeUndefined();
  });
});
