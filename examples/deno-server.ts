// A Deno server that renders at most two reports at a time, and each of them once a minute.
// deno run --allow-net --allow-env examples/deno-server.ts
import { createSemaphore, LockTimeoutError, memoize, memoryStore } from "oncely";

const renderers = createSemaphore(memoryStore(), "renderers", { limit: 2, timeout: "10s" });
let renders = 0;

async function render(name: string): Promise<string> {
  await new Promise((resolve) => setTimeout(resolve, 100));
  return `Report ${name}, render ${++renders}`;
}

const report = memoize((name: string) => renderers.run(() => render(name)), { ttl: "1m", max: 1000 });

Deno.serve(
  { hostname: "127.0.0.1", port: Number(Deno.env.get("PORT") ?? 8000) },
  async (request: Request) => {
    try {
      return new Response(await report(new URL(request.url).pathname.slice(1)));
    } catch (error) {
      if (error instanceof LockTimeoutError) return new Response("Too busy", { status: 503 });
      throw error;
    }
  },
);
