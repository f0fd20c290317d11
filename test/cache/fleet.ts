import { inject } from "vitest";
import { type Child, runtimeFor, startChild } from "../harness/processes.ts";

/** An empty keyspace on the named server. */
export function placeOn(name: string): { url: string; prefix: string } {
  const [url, id] = [inject("urls")[name as "redis"], crypto.randomUUID()];
  return { url: name === "sqlite" ? `${url}/${id}.db` : url, prefix: `${id}:` };
}

/** Starts processes in a role of fleet-child.ts, and lets them go together. */
export async function startFleet(place: { url: string }, role: string, size: number): Promise<Child[]> {
  const script = new URL("./fleet-child.ts", import.meta.url);
  const start = (_: unknown, id: number): Child =>
    startChild(script, { ...place, role, id }, runtimeFor(place.url));
  const children = Array.from({ length: size }, start);
  await Promise.all(children.map((child) => child.waitFor((message) => message === "ready")));
  for (const child of children) child.send("go");
  return children;
}

/** Runs them to their end. Resolves to their results, and to the keys that they loaded. */
export async function runFleet(place: { url: string }, role: string, size = 1) {
  const children = await startFleet(place, role, size);
  await Promise.all(children.map((child) => child.ended));
  const messages = children.flatMap((child) => child.messages);
  return {
    results: children.map((child) => child.messages.at(-1).result),
    loaded: messages.flatMap((message) => message.loaded ?? []).sort(),
  };
}
