// One client process: it uses every feature at once until its parent says that the faults are over.
import * as library from "../../mod.ts";
import { input, ready, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep, until } from "../harness/events.ts";
import { type Client, drive, type Feature, workloads } from "../sim/workloads.ts";

const { name, url, isLast } = input();
const connection = await until(() => connect(url).catch(() => undefined), 60_000);
let isStormy = !isLast;
if (isStormy) {
  ready().then(() => {
    isStormy = false;
  });
}
const client: Client = {
  name,
  library,
  store: connection.store({ prefix: "chaos:" }),
  // This clock is the machine's, and so the same in every process.
  time: () => Number(process.hrtime.bigint() / 1000n) / 1000,
  random: Math.random,
  sleep,
  record: say,
};
await Promise.all(Object.keys(workloads).map((feature) => drive(client, feature as Feature, () => isStormy)));
process.exit();
