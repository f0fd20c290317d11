/**
 * Sends scripts by their hash, so that a new process pays a few bytes for one that the server already has.
 *
 * If it lacks one, the first call that hears so sends it whole. The others wait for that, and go by the hash again.
 */
import { Flights } from "../../src/core/flights.ts";
import { RecentFlights } from "../shared/recent-flights.ts";
import { digest } from "../shared/text.ts";
import { hasServerCode } from "./errors.ts";
import type { Transport } from "./transport.ts";

/** `EVAL` takes a script's text, and `EVALSHA` its hash. */
export type Evaluate = (
  command: "eval" | "evalsha",
  script: string,
  keys: string[],
  args: string[],
) => Promise<unknown>;

const hashes = /* @__PURE__ */ new Map<string, string>();
const hashing = /* @__PURE__ */ new Flights<string, void>();

/** A script as a server gets it: without comments, blank lines and indents. */
export function compact(source: string): string {
  return source.replace(/^\s*(?:--.*\s*)*/gm, "");
}

/** `serverOf` is for a cluster, in which each server has scripts of its own. */
export function byHash(evaluate: Evaluate, serverOf?: Transport["serverOf"]): Transport["runScript"] {
  const loads = new RecentFlights<string, unknown>();

  async function load(source: string, hash: string, keys: string[], args: string[]): Promise<unknown> {
    const sendWhole = (): Promise<unknown> => evaluate("eval", compact(source), keys, args);
    const name = `${hash} ${serverOf?.(keys[0] ?? "")}`;
    if (!loads.find(name)) return loads.start(name, sendWhole);
    await loads.waitFor(name);
    // That load may have failed, or gone to another server behind a proxy.
    return evaluate("evalsha", hash, keys, args).catch(ifMissing(sendWhole));
  }

  return function runScript(source, keys, args, goesWhole = false): Promise<unknown> {
    const hash = hashes.get(source);
    if (hash && !goesWhole)
      return evaluate("evalsha", hash, keys, args).catch(ifMissing(() => load(source, hash, keys, args)));
    const findHash = async (): Promise<void> =>
      void hashes.set(source, hash ?? (await digest("SHA-1", compact(source))));
    const hashed = hashing.share(source, findHash);
    if (!goesWhole) return hashed.then(() => runScript(source, keys, args));
    return Promise.all([evaluate("eval", compact(source), keys, args), hashed]).then(([reply]) => reply);
  };
}

function ifMissing(recover: () => Promise<unknown>): (error: unknown) => Promise<unknown> {
  return (error) => (hasServerCode(error, "NOSCRIPT") ? recover() : Promise.reject(error));
}
