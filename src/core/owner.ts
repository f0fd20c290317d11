/**
 * Whose a lease or a place in a queue is. The owner travels at the end of the token, since every release keeps a token
 * as it is, and 0.2.0 would take a record with another field for corrupt.
 */
import { type Check, check } from "./checks.ts";
import { escapeUnits, unescapeUnits } from "./escape.ts";

const MAX_LENGTH = 128;
/** That of a `randomId`, with which every token starts. */
const RANDOM_LENGTH = 16;

export const ownerName: Check<string> = /* @__PURE__ */ check<string>(
  `a string of 1 to ${MAX_LENGTH} characters`,
  (value: unknown) => typeof value === "string" && value.length > 0 && value.length <= MAX_LENGTH,
  "string",
);

interface Host {
  process?: { pid?: number; getBuiltinModule?(name: "node:os"): { hostname(): string } };
  Deno?: { permissions: { querySync?(permission: object): { state: string } } };
}

/** The host's name and the process's id, as in "web-3:4121", or as much of that as the runtime tells. */
function thisProcess(): string {
  // A Worker's host and pid are made up, and the same everywhere.
  if ("WebSocketPair" in globalThis) return "";
  const { process, Deno } = globalThis as Host;
  // Deno would stop and prompt for the name.
  const mayAsk = !Deno || Deno.permissions.querySync?.({ name: "sys", kind: "hostname" }).state === "granted";
  const host = mayAsk ? process?.getBuiltinModule?.("node:os").hostname() : undefined;
  return [host, process?.pid].filter(Boolean).join(":").slice(-MAX_LENGTH);
}

let defaultOwner: string | undefined;

/** The owner of what this process takes on a store, if it has one. */
export function ownerOn(store: { owner?: string } | undefined): string | undefined {
  if (store?.owner) return store.owner;
  defaultOwner ??= thisProcess();
  return defaultOwner || undefined;
}

/** What goes after the unique part of a token. It has only letters, digits, `-` and `_`, as a once's script requires. */
export function signatureOf(owner: string | undefined): string {
  return owner ? `-${escapeUnits(owner, /[^a-zA-Z0-9-]/g, "_")}` : "";
}

/** The unique part is a `randomId`, perhaps a dot, and a count in base 36. */
const SIGNED = /^[\w-]{16}\.?[0-9a-z]+-((?:[a-zA-Z0-9-]|_[0-9a-f]{4})+)/;

/** The owner that a token names, to spread into what a user sees. */
export function ownerIn(token: string): { owner?: string } {
  const signature = SIGNED.exec(token)?.[1];
  return signature ? { owner: unescapeUnits(signature, "_") } : {};
}

/** The unique part of a token. */
export function withoutOwner(token: string): string {
  const end = token.indexOf("-", RANDOM_LENGTH);
  return end < 0 ? token : token.slice(0, end);
}
