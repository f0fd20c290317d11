import { describe, expect, it } from "vitest";
import { placeOn, runFleet, startFleet } from "../cache/fixtures/fleet.ts";

describe.each(["redis", "nats", "sqlite", "postgres"])("a map shared by real processes on %s", (name) => {
  it("computes once, loses no update, and keeps every acknowledged key of writers that were killed", async () => {
    const place = placeOn(name);
    const { results, loaded } = await runFleet(place, "share", 3);
    expect([loaded, results]).toEqual([["once"], Array(3).fill(results[0])]);

    const writers = await startFleet(place, "write", 2);
    await Promise.all(
      writers.map(async (writer) => {
        await writer.waitFor((message) => message.written?.endsWith(".15"));
        writer.signal("SIGKILL");
        await writer.ended;
      }),
    );
    const [{ size, entries }] = (await runFleet(place, "inspect")).results;
    const written = writers.flatMap((writer) => writer.messages.flatMap((message) => message.written ?? []));
    expect(entries.count).toBe(24);
    expect(Object.keys(entries)).toEqual(expect.arrayContaining(written));
    expect(Object.keys(entries).filter((key) => key.startsWith("shared"))).toHaveLength(24);
    expect(size).toBe(Object.keys(entries).length);
  });
});
