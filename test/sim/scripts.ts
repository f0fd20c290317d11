// The cache's scripts, as a simulated server runs them. test/cache/scripts.host.test.ts holds the Lua equal to these.
import type { Server } from "./server.ts";

export type Records = Pick<Server, "get" | "set" | "now" | "publish">;

const ttlOf = (text: string | undefined): number | undefined => (text ? Number(text) : undefined);

/** Nothing for a record in another format. */
function headerOf(record: string): unknown[] | undefined {
  return /^1:\d+:\[/.test(record)
    ? JSON.parse(record.slice(record.indexOf("["), record.indexOf("\n")))
    : undefined;
}

function look(server: Records, key: string, request: string): string {
  const [record, now] = [server.get(key), Math.floor(server.now())];
  const [kind, ...numbers] = request.split("\n", 1).join().split(" ");
  if (kind === "clock") {
    const [time = 0, leastTtl = 0] = numbers.map(Number);
    const [keepUntil, freshUntil = 0, ttl = 0] = (headerOf(record ?? "")?.slice(5) ?? []) as number[];
    const isShown = leastTtl === 0 || (keepUntil === freshUntil && ttl >= leastTtl);
    return freshUntil > time && isShown ? "@" : `@${now}`;
  }
  if (kind !== "offer") return record ?? "@";
  const [from = 0, until = 0, ttl] = numbers.map(Number);
  const [expected, lease = ""] = request.slice(request.indexOf("\n") + 1).split("\t");
  if ((record ?? "") !== expected) return record ?? "@";
  if (now < from || now > until) return record ?? `@${now}`;
  server.set(key, lease, ttl);
  return `@${now} taken`;
}

function announce(server: Records, key: string, notice: string | undefined): string {
  if (notice) server.publish(`cache:${key.split(":")[1]}:`, notice);
  return notice ? "announced" : "";
}

function swap(server: Records, key: string, [value = "", ttl, , notice, expected]: string[]): string[] {
  if (server.get(key) !== expected) return [];
  server.set(key, value, ttlOf(ttl));
  return [announce(server, key, notice)];
}

function mayReplace(record: string | undefined, since: string | undefined, longAgo: number): boolean {
  if (record === undefined) return true;
  const epoch = headerOf(record)?.[1];
  if (typeof epoch !== "string") return false;
  const sentAt = /^\d+(?=\.)/.exec(epoch)?.[0];
  if (!sentAt) return !!since || epoch === "";
  return Number(sentAt) <= (since ? Number(since) : longAgo);
}

function put(server: Records, key: string, receiptKey: string, args: string[]): string[] {
  const [value = "", ttl, , notice] = args;
  const [serial = 0, receiptTtl, from = 0, until = 0, , leastAge = 0] = args.slice(4).map(Number);
  const now = Math.floor(server.now());
  const [lastSerial, answer = ""] = server.get(receiptKey)?.split(" ") ?? [];
  if (Number(lastSerial) >= serial) return [Number(lastSerial) === serial ? answer : "no", `${now}`];
  const lands = from <= now && now <= until && mayReplace(server.get(key), args[8], now - leastAge);
  server.set(receiptKey, `${serial} ${lands ? "yes" : "no"}`, receiptTtl);
  if (!lands) return ["no", `${now}`];
  server.set(key, value, ttlOf(ttl));
  return ["yes", `${now}`, announce(server, key, notice)];
}

export function runScript(
  server: Records,
  name: string,
  key: string,
  siblings: string[],
  args: string[],
): string[] {
  if (name === "cache look") return args.map((request) => look(server, key, request));
  return name === "cache swap" ? swap(server, key, args) : put(server, key, `${key}:${siblings[0]}`, args);
}
