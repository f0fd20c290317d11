import { Redis } from "@upstash/redis";

/** The real client with its default options, for a URL that has the token as its fragment. */
export function upstashClient(url: string, options: object = {}): Redis {
  const [base = "", token = ""] = url.split("#");
  return new Redis({ url: base, token, ...options });
}
