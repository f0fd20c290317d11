// A process that adds to a balance in a file, under a lock, with a pause between its read and its write.
import { readFileSync, writeFileSync } from "node:fs";
import { createLock } from "../../mod.ts";
import { input, ready, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep } from "../harness/events.ts";

const { url, prefix, file, deposits } = input();
const connection = await connect(url);
const lock = createLock(connection.store({ prefix }), "balance", { timeout: "2m" });
await ready();
const deposit = async ({ fence }) => {
  const balance = Number(readFileSync(file, "utf8"));
  await sleep(1);
  writeFileSync(file, `${balance + 1}`);
  say({ balance, fence });
};
await Promise.all(Array.from({ length: deposits }, () => lock.run(deposit)));
// The process must now end by itself: nothing that oncely opened may hold it.
await connection.close();
