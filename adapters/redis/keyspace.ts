/**
 * Whether a script may name any keys together.
 *
 * A proxy such as Envoy or twemproxy looks like one server, but spreads keys over several, and sends a script to
 * the server of its first key. The script's other locks would be free there. So before locks travel together, one
 * script writes some keys, and a plain read, which such a proxy sends to each key's own server, has to find them all.
 */
import { monotonic } from "../../src/support/clock.ts";
import { uniqueId } from "../../src/support/ids.ts";
import { within } from "../../src/support/waiting.ts";
import type { Transport } from "./transport.ts";

/** With two servers, these all fall on one in eight million tries. */
const PROBES = 24;
const LONGEST_PROBE = 2000;
/** After a "no", which may only have been a fault. */
const ASK_AGAIN_AFTER = 60_000;

const WRITE_PROBES = `for _, key in ipairs(KEYS) do redis.call("SET", key, "1", "PX", ${LONGEST_PROBE}) end return {}`;

/** When each client's last probe was sent, and whether it passed. */
const probes = /* @__PURE__ */ new WeakMap<Transport, { at: number; hasPassed: boolean }>();

async function findsEveryProbe(transport: Transport, nameOf: (key: string) => string): Promise<boolean> {
  const id = uniqueId();
  const names = Array.from({ length: PROBES }, (_, at) => `${nameOf(`probe:${id}:${at}`)}:probe`);
  await transport.evaluate(WRITE_PROBES, false, names, []);
  const values = await transport.getMany(names);
  return Array.isArray(values) && values.length === PROBES && values.every((value) => `${value}` === "1");
}

/** Gives the answer at once if it is known. It never rejects, and in doubt says no. */
export function isOneKeyspace(
  transport: Transport,
  nameOf: (key: string) => string,
): boolean | Promise<boolean> {
  if (transport.isOneKeyspace) return true;
  const last = probes.get(transport);
  if (last && (last.hasPassed || monotonic() - last.at < ASK_AGAIN_AFTER)) return last.hasPassed;
  const probe = { at: monotonic(), hasPassed: false };
  probes.set(transport, probe);
  const probing = within(findsEveryProbe(transport, nameOf), LONGEST_PROBE, () => "late").catch(() => false);
  return probing.then((hasPassed) => {
    probe.hasPassed = hasPassed;
    return hasPassed;
  });
}
