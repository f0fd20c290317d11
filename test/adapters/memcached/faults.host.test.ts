import { once } from "node:events";
import { type AddressInfo, connect as connectTo, createServer, type Socket } from "node:net";
import memjs from "memjs";
import { describe, expect, test } from "vitest";
import { memcachedStore } from "../../../adapters/memcached.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { connect } from "../../fixtures/clients.ts";
import { until } from "../../fixtures/events.ts";
import { freePort, startMemcached } from "../../fixtures/servers.ts";
import { failureOf, refusal, resources } from "../fixtures/refusals.ts";

const own = resources();

/** A proxy that can pass on the start of the next response, and then leave the socket to `andThen`. */
async function startBreakingProxy() {
  let trap: { bytes: number; andThen(client: Socket, rest: Uint8Array): void } | undefined;
  const sockets: Socket[] = [];
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const target = connectTo(Number(new URL(urls.memcached).port), "127.0.0.1");
    for (const socket of [client, target]) sockets.push(socket.on("error", () => {}));
    client.on("data", (bytes) => target.write(bytes));
    target.on("data", (bytes) => {
      if (!trap) return void client.write(bytes);
      target.destroy();
      client.write(bytes.subarray(0, trap.bytes));
      trap.andThen(client, bytes.subarray(trap.bytes));
      trap = undefined;
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return own({
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    breakAfter(bytes: number, andThen: (client: Socket, rest: Uint8Array) => void) {
      trap = { bytes, andThen };
    },
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  });
}

async function openBehindProxy(timeout = 30) {
  const proxy = await startBreakingProxy();
  const client = own(memjs.Client.create(proxy.address, { timeout, retries: 1, logger: { log() {} } }));
  const store = memcachedStore(client, { prefix: freshPrefix() });
  const values = { a: "a".repeat(200), b: "b".repeat(200) };
  await until(() => Promise.all([store.set("a", values.a), store.set("b", values.b)]).catch(() => undefined));
  return { proxy, client, store, values };
}

describe.concurrent("a Memcached connection", () => {
  describe.each(["end", "destroy"] as const)("that the server closes by %s", (how) => {
    test.each([0, 10, 24, 100])("after %i bytes of a response fails only the calls on it", async (bytes) => {
      const { proxy, store, values } = await openBehindProxy();
      for (let round = 0; round < 3; round++) {
        proxy.breakAfter(bytes, (socket) => socket[how]());
        const failures = await Promise.all([store.get("a"), store.get("b")].map(failureOf));
        const failure = {
          message: expect.stringMatching(/Memcached failed \((the conn|E)/),
          isTransient: true,
        };
        expect(failures).toMatchObject([failure, failure]);
        expect(await Promise.all([store.get("b"), store.get("a")])).toEqual([values.b, values.a]);
      }
    });
  });

  test("that closes before a write's reply leaves its outcome unknown", async () => {
    const { proxy, store } = await openBehindProxy();
    proxy.breakAfter(10, (socket) => socket.end());
    expect(await failureOf(store.set("a", "new"))).toMatchObject({ outcomeUnknown: true });
    expect(await store.get("a")).toBe("new");
  });

  test("that closes in the middle of the user's own response leaves the store nothing of it", async () => {
    const { proxy, client, store, values } = await openBehindProxy();
    proxy.breakAfter(10, (socket) => socket.end());
    await expect(client.get("theirs")).rejects.toThrow("closed");
    expect(await store.get("a")).toBe(values.a);
  });

  test("that has timed out is not heard when it speaks again", async () => {
    const { proxy, client, store, values } = await openBehindProxy(0.3);
    let resume = (): void => {};
    proxy.breakAfter(100, (socket, rest) => {
      resume = () => socket.end(rest);
    });
    await expect(store.get("a")).rejects.toThrow("Memcached failed");
    Object.assign(client.servers[0].options, { timeout: 30, conntimeout: 30 });
    expect(await store.get("b")).toBe(values.b);
    resume();
    for (let round = 0; round < 20; round++) expect(await store.get("b")).toBe(values.b);
  });
});

describe.concurrent("Memcached's refusal is named, and its outcome known,", () => {
  test("when it is out of memory and may not evict", async () => {
    const server = own(await startMemcached("-M", "-m", "2"));
    const store = own(await connect(server.url)).store();
    const value = "x".repeat(100_000);
    const fill = async (): Promise<void> => {
      for (let at = 0; at < 200; at++) await store.setNX(`${at}`, value);
    };
    expect(await failureOf(fill())).toEqual(refusal("lasts", /Memcached is out of memory.*-M/));
    expect([await store.delete("0"), await store.setNX("0", value)]).toEqual([true, true]);
  });

  test("when it wants a password", async () => {
    // The server does not start without a folder for SASL's settings, which may be empty.
    process.env.SASL_CONF_PATH ??= ".";
    const store = own(await connect(own(await startMemcached("-S")).url)).store();
    for (const call of [() => store.set("key", "value"), () => store.get("key"), () => store.now("key")]) {
      expect(await failureOf(call())).toEqual(refusal("lasts", /authentication.*username and password/));
    }
  });

  test("when nothing listens", async () => {
    const store = own(await connect(`memcached://127.0.0.1:${await freePort()}`)).store();
    expect(await failureOf(store.set("key", "value"))).toEqual(
      refusal("passes", /could not be reached \(ECONNREFUSED\)/),
    );
  });

  test("when a swap fails at the read that comes before its write", async () => {
    const { proxy, store, values } = await openBehindProxy();
    await store.delete("a");
    proxy.breakAfter(10, (socket) => socket.destroy());
    expect(await failureOf(store.compareAndSwap("a", values.a, "new"))).toEqual(
      refusal("passes", /before the write was sent/),
    );
  });
});
