// A counter and a sequence against a bare INCRBY. It runs bundled, as the source loader names each closure at a cost.
import { createCounter, createSequence } from "../../mod.ts";
import { input, say } from "../../test/fixtures/child.ts";
import { connect } from "../../test/fixtures/clients.ts";
import { rate } from "../rate.ts";
import { interleave, median } from "../report.ts";

/** Calls per second, and the median of their ratio per round. */
export interface Race {
  label: string;
  ours: number;
  bare: number;
  ratio: number;
}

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
  const contenders = {
    ours: () => rate(callers, roundMs, call),
    bare: () => rate(callers, roundMs, bareCall),
  };
  await interleave(contenders, 1);
  const { ours = [], bare = [] } = await interleave(contenders, rounds);
  const ratio = median(ours.map((each, at) => each / Number(bare[at])));
  say({ label, ours: median(ours), bare: median(bare), ratio } satisfies Race);
}
await close();
