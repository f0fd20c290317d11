// A box office. POST /<seat> sells that seat once, and GET /<seat> shows its ticket.
// Locks and ticket numbers are in a Durable Object, and the sales in D1. Try it with `npx wrangler dev`.
import { env } from "cloudflare:workers";
import { createClaims, createLocks, createSequence } from "oncely";
import { d1Store, durableObjectStore } from "oncely/cloudflare";

export { OncelyObject } from "oncely/cloudflare";

const objects = durableObjectStore(env.ONCELY);
const seats = createLocks(objects, { ttl: "10s" });
const tickets = createSequence(objects, "tickets");
const sales = createClaims(d1Store(env.DB), "sales");

async function sell(seat: string): Promise<Response> {
  if (await sales.owner(seat)) return new Response("That seat is sold", { status: 409 });
  const ticket = await tickets.next();
  await sales.claim(seat, ticket);
  return Response.json({ ticket }, { status: 201 });
}

export default {
  async fetch(request: Request): Promise<Response> {
    const seat = new URL(request.url).pathname.slice(1);
    if (!seat) return new Response("Name a seat, as in /A1", { status: 400 });
    if (request.method === "POST") return seats.run(seat, () => sell(seat));
    const ticket = await sales.owner(seat);
    return ticket ? Response.json({ ticket }) : new Response("That seat is free", { status: 404 });
  },
};
