// Who holds a lock, and who waits for it.
import { describe, expect, test } from "vitest";
import { createLock, createReadWriteLock, createSemaphore, memoryStore, migratingStore } from "../../mod.ts";
import { backends, isWorkerd } from "../fixtures/backends.ts";
import { sleep, until } from "../fixtures/events.ts";
import { breakable } from "./fixtures/queue.ts";

const ODD = 'web-3 é😀_0041 "{a}",\n!+';

const untilWaiting = (lock, length: number) => until(async () => (await lock.waiters()).length === length);

describe.concurrent.each(backends)("on $name", (backend) => {
  const owned = (...owners: string[]) =>
    backend.fleet(owners.length).map((store, at) => ({ ...store, owner: owners[at] }));
  const between = (from: number) =>
    expect.toSatisfy(
      (time: number) => time >= from - backend.slack - 1000 && time <= Date.now() + backend.slack + 1000,
    );

  test("holders and waiters show their owners, and since when, which renewals and heartbeats leave alone", async () => {
    const locks = owned(ODD, "web-1", "x".repeat(128)).map((store) => createLock(store, "key"));
    const before = Date.now();
    expect(await locks[0].waiters()).toEqual([]);
    const lease = await locks[0].acquire();
    const first = locks[1].acquire({ id: "a é" });
    await untilWaiting(locks[0], 1);
    const second = locks[2].acquire();
    await untilWaiting(locks[0], 2);
    const [[holder], waiters] = [await locks[1].holders(), await locks[0].waiters()];
    expect(holder).toMatchObject({ id: lease.id, owner: ODD, since: between(before) });
    expect(waiters).toEqual([
      { id: "a é", weight: 1, owner: "web-1", since: between(before) },
      { id: expect.any(String), weight: 1, owner: "x".repeat(128), since: between(before) },
    ]);
    await sleep(1300);
    await lease.renew();
    expect([(await locks[1].holders())[0].since, await locks[1].waiters()]).toEqual([holder.since, waiters]);

    await lease.release();
    const next = await first;
    expect([await locks[0].holders(), await locks[0].waiters()]).toMatchObject([
      [{ owner: "web-1" }],
      [waiters[1]],
    ]);
    await next.release();
    expect((await second).id).toBe(waiters[1].id);
    await (await second).release();
  });

  test("a waiter that has died is listed no longer than its place lasts", async () => {
    const [here, there] = backend.fleet(2);
    const [lock, dying] = [createLock(here, "key"), breakable(there)];
    await lock.acquire({ ttl: "1h" });
    const signal = new AbortController();
    const waiting = createLock(dying, "key", { heartbeat: "2s", onEvent() {} }).acquire({
      signal: signal.signal,
    });
    await untilWaiting(lock, 1);
    dying.state = "silent";
    signal.abort();
    await expect(waiting).rejects.toThrow("abort");
    await untilWaiting(lock, 0);
  });

  test("a semaphore shows the weight that is asked for, and each side of a read-write lock its own waiters", async () => {
    const store = backend.store();
    const [semaphore, { read, write }] = [
      createSemaphore(store, "pool", { limit: 3 }),
      createReadWriteLock(store, "page"),
    ];
    const leases = [await semaphore.acquire({ weight: 2 }), await read.acquire()];
    const runs = [semaphore.run(() => {}, { weight: 3 }), write.run(() => {}, { id: "writer" })];
    await untilWaiting(write, 1);
    runs.push(read.run(() => {}, { id: "reader" }));
    await Promise.all([untilWaiting(read, 1), untilWaiting(semaphore, 1)]);
    expect(await Promise.all([semaphore, read, write].map((lock) => lock.waiters()))).toMatchObject([
      [{ weight: 3 }],
      [{ id: "reader" }],
      [{ id: "writer", weight: 1 }],
    ]);
    await Promise.all([...leases.map((lease) => lease.release()), ...runs]);
  });

  test("an adapter takes an owner, and a lease's id does not show it", async () => {
    const store = backend.url
      ? backend.store({ owner: "secret-host" })
      : memoryStore({ owner: "secret-host" });
    const lock = createLock(store, "key");
    const { id } = await lock.acquire();
    expect([id.includes("secret"), await lock.holders()]).toMatchObject([
      false,
      [{ id, owner: "secret-host" }],
    ]);
    expect([await lock.renew(id), await lock.release(id)]).toEqual([true, true]);
  });
});

test("the default owner is the host and the pid, where the runtime tells them", async () => {
  const lock = createLock(memoryStore(), "key");
  const [{ owner }] = await lock.run(() => lock.holders());
  expect(owner).toBe(
    isWorkerd ? undefined : `${process.getBuiltinModule("node:os").hostname()}:${process.pid}`,
  );
});

test.for(["", 7, "x".repeat(129)])("the owner %j is refused", (owner) => {
  expect(() => memoryStore({ owner })).toThrow("owner must be a string of 1 to 128 characters");
});

test("during a migration, a waiter at either store is listed once", async () => {
  const [from, to] = [memoryStore(), memoryStore({ owner: "web-1" })];
  const lock = createLock(migratingStore({ from, to, phase: () => "both" }), "key");
  const lease = await createLock(to, "key").acquire();
  const runs = ["a", "b"].map((id) => lock.run(() => {}, { id }));
  await untilWaiting(lock, 2);
  expect(await lock.waiters()).toMatchObject([
    { id: "a", owner: "web-1" },
    { id: "b", owner: "web-1" },
  ]);
  await Promise.all([lease.release(), ...runs]);
});
