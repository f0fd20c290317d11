import { describe, expect, test } from "vitest";
import type { Store } from "../../../mod.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { until } from "../../fixtures/events.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { startRedis } from "../../fixtures/servers.ts";
import { open, own, SCHEMES } from "./fixtures/own-server.ts";

const server = own(await startRedis());

/** Subscribes to "news", and gives the list of what it hears. */
async function listen(store: Store): Promise<string[]> {
  const heard: string[] = [];
  await store.subscribe("news", { onMessage: (text) => heard.push(text), onLost: () => heard.push("lost") });
  return heard;
}

describe.concurrent.each(SCHEMES)("the stores of one client, through %s", (scheme) => {
  async function tenants(prefixes: string[]) {
    const proxy = own(await startProxy(via(scheme, urls.redis)));
    const { store } = await open(proxy.url);
    const stores = prefixes.map((prefix) => store({ prefix }));
    return { proxy, stores, heard: await Promise.all(stores.map(listen)) };
  }

  test("share one second connection, and each hears only its own channel", async () => {
    const { proxy, stores, heard } = await tenants(Array.from({ length: 40 }, freshPrefix));
    await Promise.all(stores.map((store, at) => store.publish("news", `${at}`)));
    await until(() => heard.flat().length === 40);
    expect(heard).toEqual(stores.map((_, at) => [`${at}`]));
    expect(proxy.connections).toBe(2);
    proxy.cut();
    await until(() => heard.every((messages) => messages[1] === "lost"));
  });

  test("go on hearing when one of them closes, and the last closes the connection", async () => {
    const prefix = freshPrefix();
    const { proxy, stores, heard } = await tenants([prefix, prefix, freshPrefix()]);
    await stores[0].close();
    await Promise.all([stores[1].publish("news", "twin"), stores[2].publish("news", "other")]);
    await until(() => heard.flat().length === 3);
    expect(heard).toEqual([["lost"], ["twin"], ["other"]]);
    await Promise.all(stores.map((store) => store.close()));
    await until(() => proxy.connections === 1);
    expect(await listen(stores[0])).toEqual([]);
  });

  test("go on hearing when the server denies one of them its channel", async () => {
    await ask(server, "ACL", "SETUSER", "tenants", "on", ">password", "+@all", "~*", "&allowed:*");
    const { store } = await open(via(scheme, server.url.replace("//", "//tenants:password@")));
    const allowed = store({ prefix: `allowed:${scheme}` });
    const beDenied = (): Promise<void> =>
      expect(listen(store({ prefix: "denied:" }))).rejects.toThrow("NOPERM");
    // Bun closes the connection, so there the first denial costs the others their subscriptions.
    if (scheme === "bun") await beDenied();
    const heard = await listen(allowed);
    await beDenied();
    await allowed.publish("news", "hello");
    expect(await until(() => heard[0])).toBe("hello");
  });
});
