// A counter and a sequence against a bare INCRBY. It runs bundled, as the source loader names each closure at a cost.
import { createCounter, createSequence } from "../../mod.ts";
import { input, say } from "../../test/fixtures/child.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { race } from "../race.ts";

const CALLERS = 64;
const { url, rounds, roundMs } = input();

const { client, store, close } = await connect(url);
const views = createCounter(store(), "views", { flush: () => {}, delay: "1h" });
const ids = createSequence(store(), "ids");
const incrby = (client.incrBy ?? client.incrby).bind(client);
const races = {
  "`add`, 64 callers": [CALLERS, () => views.add("post"), () => incrby("post", 1)],
  "`next`, 64 callers": [CALLERS, () => ids.next(), () => incrby("ids", 1)],
  "`add`, 64 callers on 64 keys": [CALLERS, (at) => views.add(`post:${at}`), (at) => incrby(`post:${at}`, 1)],
  "`add`, 1 caller": [1, () => views.add("post"), () => incrby("post", 1)],
} satisfies Record<string, [number, ...((caller: number) => Promise<unknown>)[]]>;

for (const [label, [callers, call, bareCall]] of Object.entries(races)) {
  say(await race(label, call, bareCall, { callers, warmUps: 1, rounds, roundMs }));
}
await close();
