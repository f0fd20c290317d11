/** Tells a Worker's bindings apart, and says what to do with the wrong one. */
import { hasMethods } from "../shared/methods.ts";

/** A stub or a service binding seems to have every method, as any may be called remotely. */
function isStub(given: unknown): boolean {
  return hasMethods(given, "fetch", "connect");
}

function isD1Session(given: unknown): boolean {
  return hasMethods(given, "prepare", "batch", "getBookmark") && !isStub(given);
}

/** A database, or a session on one. */
export function isD1(given: unknown): boolean {
  return isD1Session(given) || (hasMethods(given, "prepare", "batch", "exec") && !isStub(given));
}

export function isD1Database(given: unknown): boolean {
  return isD1(given) && !isD1Session(given);
}

export function isNamespace(given: unknown): boolean {
  return hasMethods(given, "idFromName", "get") && !isStub(given);
}

/** `section` is where wrangler's configuration has the right kind of binding. */
export function adviceOnBinding(given: unknown, section: string): string | undefined {
  if (given === undefined) {
    return `The binding is missing: add it under ${section} in your wrangler configuration, and check its name`;
  }
  if (isD1Session(given)) return "A session can read from a replica that lags. Pass the database itself";
  if (isD1(given)) return "This is a D1 database: use d1Store(database)";
  if (isNamespace(given)) return "This is a Durable Object namespace: use durableObjectStore(namespace)";
  if (isStub(given)) return `This is a stub or a service. Pass a binding from ${section} itself`;
  if (hasMethods(given, "getWithMetadata")) {
    return "Workers KV has no conditional write, so it cannot be a store. Use a Durable Object or D1";
  }
  if (hasMethods(given, "prepare", "exec"))
    return 'For a local database, use sqliteStore from "oncely/sqlite"';
  if (Object.values(Object(given)).some((each) => isD1(each) || isNamespace(each)))
    return "This is the Worker's env. Pass one of its bindings, as in env.ONCELY or env.DB";
  return undefined;
}

/** What Cloudflare says when an invocation has used up its requests, and what that means. */
export const OUT_OF_REQUESTS: [words: RegExp, why: string] = [
  /Too many (subrequests|API requests)/i,
  "was not asked, as this invocation has made all the requests that its plan allows. Do less in one request",
];
