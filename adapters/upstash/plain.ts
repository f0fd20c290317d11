/** The commands that need no script. Any reply that does not fit counts as a missing key. */
import type { PlainCommands } from "../../src/store/backend.ts";
import { Requests } from "../../src/store/request.ts";
import { namer } from "../redis/backend.ts";
import type { StoreSettings, Use } from "../shared/adapter.ts";
import type { PlainClient, UpstashTransport } from "./transport.ts";

export function plainCommandsOver(settings: StoreSettings, use: Use<UpstashTransport>): PlainCommands {
  const nameOf = namer(settings.prefix);
  const requests = new Requests(settings);
  const send = (key: string, command: (client: PlainClient) => Promise<unknown>): Promise<unknown> =>
    requests.send("read", key, () => use(({ client }) => command(client)));
  return {
    async get(key) {
      const reply = await send(key, (client) => client.get(nameOf(key)));
      return typeof reply === "string" ? reply : undefined;
    },
    async rank(key, sibling, member) {
      const reply = await send(key, (client) => client.zrank(`${nameOf(key)}:${sibling}`, member));
      return typeof reply === "number" ? reply : undefined;
    },
    async replaceField(key, sibling, field, value) {
      const name = `${nameOf(key)}:${sibling}`;
      const added = await send(key, (client) => client.hset(name, { [field]: value }));
      if (added === 1) await send(key, (client) => client.hdel(name, field));
      return added === 0;
    },
  };
}
