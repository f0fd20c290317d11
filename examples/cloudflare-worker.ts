// A Cloudflare Worker on Upstash: one load of each page for every location, refreshed in the background.
// It needs the variables ORIGIN, UPSTASH_REDIS_REST_URL and UPSTASH_REDIS_REST_TOKEN.
import { env } from "cloudflare:workers";
import { Redis } from "@upstash/redis/cloudflare";
import { createCache } from "oncely";
import { upstashStore } from "oncely/upstash";

const store = upstashStore(() => Redis.fromEnv(env));
const pages = createCache<string>(store, "pages", { ttl: "1m", staleWhileRevalidate: "1h", local: true });

export default {
  async fetch(
    request: Request,
    _env: unknown,
    context: { waitUntil(work: Promise<unknown>): void },
  ): Promise<Response> {
    const { pathname } = new URL(request.url);
    const load = async ({ signal }: { signal: AbortSignal }): Promise<string> => {
      const response = await fetch(env.ORIGIN + pathname, { signal });
      if (!response.ok) throw new Error(`The origin answered ${response.status}`);
      return response.text();
    };
    return new Response(await pages.fetch(pathname, load, { waitUntil: (work) => context.waitUntil(work) }));
  },
};
