import { expect, test } from "vitest";
import { Pool } from "../../src/counter/pool.ts";
import { sleep } from "../fixtures/events.ts";
import { letWorkVanish, never, pass, track, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

test("tasks start in order as places come free, and one that hangs keeps only its own", async () => {
  const pool = new Pool(3, Infinity);
  const began = Date.now();
  const starts: number[] = [];
  pool.start(never);
  for (let task = 0; task < 6; task++) {
    pool.start(() => {
      starts[task] = Date.now() - began;
      return sleep(10);
    });
  }
  await pass(30);
  expect(starts).toEqual([0, 0, 10, 10, 20, 20]);
});

test("a task that hangs gives up its place in the end", async () => {
  const pool = new Pool(1, 30_000);
  pool.start(never);
  const next = track(pool.start(never));
  await pass(29_999);
  expect(next.state).toBe("pending");
  await pass(1);
  expect(next.state).toBe("resolved");
});

test("a task that fails frees its place", async () => {
  const pool = new Pool(1, Infinity);
  const { ended } = await pool.start(() => Promise.reject("down"));
  await expect(ended).rejects.toBe("down");
  const next = track(pool.start(never));
  await pass(0);
  expect(next.state).toBe("resolved");
});

test("neither a task nor a waiter whose request has vanished keeps a place", async () => {
  const endRequests = letWorkVanish();
  const pool = new Pool(1, Infinity);
  pool.start(never);
  pool.start(() => sleep(10));
  endRequests();
  const next = track(pool.start(never));
  await pass(3000);
  expect(next.state).toBe("resolved");
});
