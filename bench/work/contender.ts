// One of several processes that call `add` or `next` on one key for a fixed time.
import { createCounter, createSequence } from "../../mod.ts";
import { input, ready, say } from "../../test/fixtures/child.ts";
import { connect } from "../../test/fixtures/clients.ts";

const { url, operation, ms } = input();
const connection = await connect(url);
const store = connection.store();
const views = createCounter(store, "views", { flush: () => {}, delay: Infinity });
const call = operation === "add" ? () => views.add("post") : createSequence(store, "ids").next;
await call();
await ready();

let [calls, failures, slowest] = [0, 0, 0];
for (const end = performance.now() + ms; performance.now() < end; ) {
  const started = performance.now();
  await call().then(
    () => calls++,
    () => failures++,
  );
  slowest = Math.max(slowest, performance.now() - started);
}
say({ calls, failures, slowest });
await connection.close();
