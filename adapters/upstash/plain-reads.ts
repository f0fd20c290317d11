/** The reads that may lag, and so need no script. Any reply that does not fit counts as a missing key. */
import { Requests } from "../../src/store/request.ts";
import type { PlainReads } from "../../src/store/store.ts";
import { namer } from "../redis/backend.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import type { UpstashTransport } from "./transport.ts";

export function plainReadsOver(settings: StoreSettings, use: Use<UpstashTransport>): PlainReads {
  const nameOf = namer(settings.prefix);
  const requests = new Requests(settings);
  const send = (
    key: string,
    read: (reads: UpstashTransport["plainReads"]) => Promise<unknown>,
  ): Promise<unknown> => requests.send("read", key, () => use(({ plainReads }) => read(plainReads)));
  return {
    async get(key) {
      const reply = await send(key, (reads) => reads.get(nameOf(key)));
      return typeof reply === "string" ? reply : undefined;
    },
    async rank(key, sibling, member) {
      const reply = await send(key, (reads) => reads.zrank(`${nameOf(key)}:${sibling}`, member));
      return typeof reply === "number" ? reply : undefined;
    },
  };
}
