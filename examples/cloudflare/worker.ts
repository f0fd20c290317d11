// A box office. POST /<seat> sells that seat once, and GET /<seat> shows its ticket.
// Locks and ticket numbers are in a Durable Object, and the sales in D1. Try it with `npx wrangler dev`.
import { env } from "cloudflare:workers";
import { createLocks, createMap, createSequence } from "oncely";
import { d1Store, durableObjectStore } from "oncely/cloudflare";

export { OncelyObject } from "oncely/cloudflare";

const objects = durableObjectStore(env.ONCELY);
const seats = createLocks(objects, { ttl: "10s" });
const tickets = createSequence(objects, "tickets");
const sales = createMap<{ ticket: number }>(d1Store(env.DB), "sales");

async function sell(seat: string): Promise<Response> {
  if (await sales.has(seat)) return new Response("That seat is sold", { status: 409 });
  const sale = { ticket: await tickets.next() };
  await sales.set(seat, sale);
  return Response.json(sale, { status: 201 });
}

export default {
  async fetch(request: Request): Promise<Response> {
    const seat = new URL(request.url).pathname.slice(1);
    if (!seat) return new Response("Name a seat, as in /A1", { status: 400 });
    if (request.method === "POST") return seats.run(seat, () => sell(seat));
    const sale = await sales.get(seat);
    return sale ? Response.json(sale) : new Response("That seat is free", { status: 404 });
  },
};
