// A program that puts a Redis further away: a proxy that holds back all that the server sends, messages too.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { input, say } from "../../test/fixtures/child.ts";

/** A timer can be a millisecond out, so the end of a delay is slept in slices, with the sockets read between them. */
const [TIMER_MARGIN, SLICE] = [2, 0.05];

const { port, delay }: { port: number; delay: number } = input();
const held: { due: number; client: Socket; bytes: Buffer }[] = [];
const neverSet = new Int32Array(new SharedArrayBuffer(4));

function deliver(): void {
  const left = (): number => (held[0]?.due ?? Number.POSITIVE_INFINITY) - performance.now();
  if (left() <= TIMER_MARGIN) Atomics.wait(neverSet, 0, 0, Math.min(left(), SLICE));
  while (left() <= 0) {
    const { client, bytes } = held.shift() as (typeof held)[number];
    client.write(bytes);
  }
  if (held.length === 0) return;
  if (left() > TIMER_MARGIN) setTimeout(deliver, left() - TIMER_MARGIN);
  else setImmediate(deliver);
}

const server = createServer({ noDelay: true }, (client) => {
  const target = connect({ port, host: "127.0.0.1", noDelay: true });
  client.on("data", (bytes) => target.write(bytes));
  target.on("data", (bytes) => {
    if (held.push({ due: performance.now() + delay, client, bytes }) === 1) setImmediate(deliver);
  });
  client.on("error", () => {}).on("close", () => target.destroy());
  target.on("error", () => {}).on("close", () => client.destroy());
});
await once(server.listen(0, "127.0.0.1"), "listening");
say({ url: `redis://127.0.0.1:${(server.address() as AddressInfo).port}` });
process.stdin.on("end", () => process.exit()).resume();
