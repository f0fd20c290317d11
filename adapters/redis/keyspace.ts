/**
 * Whether a script may name any keys together.
 *
 * A proxy such as Envoy or twemproxy looks like one server, but spreads keys over several, and sends a script to
 * the server of its first key. The script's other locks would be free there. So before locks travel together, one
 * script writes some keys, and a plain read, which such a proxy sends to each key's own server, has to find them all.
 */
import { monotonic } from "../../src/core/clock.ts";
import { uniqueId } from "../../src/core/ids.ts";
import { ignore } from "../../src/core/waiting.ts";
import type { Transport } from "./transport.ts";

/** With two servers, these all fall on one in eight million tries. */
const PROBES = 24;
const PROBE_TTL_MS = 2000;
/** After a "no", which may only have been a fault. */
const ASK_AGAIN_AFTER_MS = 60_000;

const WRITE_PROBES = `for _, key in ipairs(KEYS) do redis.call("SET", key, "1", "PX", ${PROBE_TTL_MS}) end return {}`;

/** When each client's last probe was sent, and whether it passed. */
const probes = /* @__PURE__ */ new WeakMap<Transport, { at: number; hasPassed: boolean }>();

async function findsEveryProbe(transport: Transport, nameOf: (key: string) => string): Promise<boolean> {
  const id = uniqueId();
  const names = Array.from({ length: PROBES }, (_, at) => `${nameOf(`probe:${id}:${at}`)}:probe`);
  await transport.runScript(WRITE_PROBES, names, []);
  const values = await transport.getMany(names);
  return Array.isArray(values) && values.length === PROBES && values.every((value) => `${value}` === "1");
}

/** In doubt it says no. Given `nameOf`, for the keys of a probe, it then finds out in the background. */
export function isOneKeyspace(transport: Transport, nameOf?: (key: string) => string): boolean {
  if (transport.isOneKeyspace) return true;
  const last = probes.get(transport);
  if (last && (last.hasPassed || monotonic() - last.at < ASK_AGAIN_AFTER_MS)) return last.hasPassed;
  if (!nameOf) return false;
  const probe = { at: monotonic(), hasPassed: false };
  probes.set(transport, probe);
  findsEveryProbe(transport, nameOf).then((hasPassed) => {
    probe.hasPassed = hasPassed;
  }, ignore);
  return false;
}
