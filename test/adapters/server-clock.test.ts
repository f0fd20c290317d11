import { expect, test } from "vitest";
import { serverClock } from "../../adapters/shared/server-clock.ts";
import { sleep } from "../fixtures/events.ts";
import { pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

/** Each reading waits for the next of `waits` on its way to the server, and any further one for the last. */
function clockWith(...waits: number[]) {
  const clock = serverClock(() => sleep(waits.length > 1 ? waits.shift() : waits[0]).then(Date.now), 1);
  const read = async () => {
    const reading = track(Promise.resolve(clock.read()));
    while (reading.state === "pending") await pass(1);
    return reading.value;
  };
  return { read, isKept: () => !(clock.read() instanceof Promise) };
}

test.each([[[4000, 2]], [[2, 300, 2]], [[2, 300, 4000]]])(
  "of readings that take %j ms, the better is used",
  async (waits) => {
    const { read } = clockWith(...waits);
    if (waits.length > 2) await read().then(() => pass(11_000));
    const { earliest, latest } = await read();
    expect(latest - earliest).toBeLessThan(Math.min(...waits.slice(-2)) + 10);
    expect(earliest <= Date.now() && Date.now() <= latest).toBe(true);
  },
);

test("the poorer a reading, the sooner it is replaced", async () => {
  const kept = [];
  for (const wait of [2, 150, 400, 1000]) {
    const { read, isKept } = clockWith(wait);
    await read();
    const since = Date.now();
    while (isKept()) await pass(50);
    kept.push(Date.now() - since);
  }
  expect(kept).toEqual([10_000, 4450, 650, 150]);
});
