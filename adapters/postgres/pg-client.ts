/** One connection of `pg`, or of a library that copies it, as Neon's WebSocket driver does. */

import { schedule } from "../../src/core/timers.ts";
import { ignore, within } from "../../src/core/waiting.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { hasMethods } from "../shared/methods.ts";
import { type ListenConnection, WHERE_IT_RUNS } from "./driver.ts";
import type { Connection } from "./prepared.ts";
import { isInFailedTransaction } from "./refusals.ts";

/** What speaks the protocol for a client. */
interface Wire {
  stream: {
    remoteAddress?: string;
    remotePort?: number;
    encrypted?: boolean;
    unref?(): void;
    destroy?(): void;
  };
  on(event: "readyForQuery", listener: (message: { status: string }) => void): unknown;
  on(event: "connect" | "error", listener: () => void): unknown;
  connect(portOrPath: number | string, host?: string): void;
  cancel(processID: unknown, secretKey: unknown): void;
}

export interface Client extends Connection {
  connect(): Promise<unknown>;
  end(): Promise<unknown>;
  on(event: "notification", listener: (notice: { channel: string; payload?: string }) => void): unknown;
  on(event: "error" | "end", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
  unref?(): void;
  /** "I" outside a transaction. Neon's client lacks it, and so does pg 8.16. */
  getTransactionStatus?(): string | null;
  constructor: new (options: object) => Client;
  /** pg-native has none. */
  connection?: Wire;
  connectionParameters: object;
  host: string;
  port: number;
  password?: unknown;
  ssl?: boolean | { key?: unknown };
  processID?: unknown;
  secretKey?: unknown;
  _connecting?: boolean;
  _connected?: boolean;
  _ending?: boolean;
}

/** For how long a new connection may go unanswered. */
export const CONNECT_TIMEOUT_MS = 10_000;

export function isClient(given: unknown): given is Client {
  return hasMethods(given, "connect", "query", "escapeLiteral");
}

/** The server ends each answer with its session's status. This has the last, for a client that does not keep it. */
const statuses = /* @__PURE__ */ new WeakMap<Client, { status?: string }>();

/** It asks the server only while nothing has been heard of the session. */
export function isInTransaction(client: Client): boolean | Promise<boolean> {
  const status = client.getTransactionStatus ? (client.getTransactionStatus() ?? "I") : lastStatusOf(client);
  if (status) return status !== "I";
  return client.query({ text: WHERE_IT_RUNS, rowMode: "array" }).then(
    ({ rows }) => rows[0]?.[0] === "inside",
    (error) => isInFailedTransaction(error) || Promise.reject(error),
  );
}

function lastStatusOf(client: Client): string | undefined {
  const known = statuses.get(client);
  if (known) return known.status;
  const heard: { status?: string } = {};
  statuses.set(client, heard);
  client.connection?.on("readyForQuery", ({ status }) => {
    heard.status = status;
  });
  return undefined;
}

/**
 * Asks the server to stop the statement that `client` is running. `spare` is a client with the same settings that has
 * not connected. The request may come late, so `client` must not be used again.
 */
export function cancelStatement({ host, port, processID, secretKey }: Client, spare: Client): void {
  const wire = spare.connection;
  if (!wire) return;
  wire.on("error", ignore);
  wire.on("connect", () => wire.cancel(processID, secretKey));
  if (host.startsWith("/")) wire.connect(`${host}/.s.PGSQL.${port}`);
  else wire.connect(port, host);
  // The server hangs up once it has the request. If it is silent, that must not keep the process alive.
  wire.stream.unref?.();
  schedule(CONNECT_TIMEOUT_MS, () => wire.stream.destroy?.());
}

/**
 * Another client for the same server, or nothing if that cannot be told. A client that was made with `stream` has a
 * host and a port that may be only defaults, so this goes by where its socket leads.
 */
export function duplicateClient(client: Client): Client | undefined {
  const { connectionParameters, host, port, password, ssl } = client;
  const { remoteAddress, remotePort, encrypted } = client.connection?.stream ?? {};
  const settings = { ...connectionParameters, password, ssl };
  if (host.startsWith("/") && !remotePort) return new client.constructor(settings);
  if (!remoteAddress || remotePort !== port || !encrypted !== !ssl) return undefined;
  // The certificate is still checked against the name. pg hides the key from a spread.
  const tls = ssl && {
    ...Object(ssl),
    key: Object(ssl).key,
    ...(host !== remoteAddress && { servername: host }),
  };
  return new client.constructor({ ...settings, host: remoteAddress, ssl: tls });
}

/** A connection of its own takes no place in a pool, and holds up neither `pool.end()` nor the process's exit. */
export async function listenConnectionOn(
  client: Client,
  isSound: () => boolean,
  onBroken: () => void,
): Promise<ListenConnection> {
  const listeners = new Map<string, (payload: string) => void>();
  client.on("error", onBroken);
  client.on("end", onBroken);
  client.on("notification", ({ channel, payload = "" }) => listeners.get(channel)?.(payload));
  await within(
    client.connect(),
    CONNECT_TIMEOUT_MS,
    () => {
      client.connection?.stream.destroy?.();
      return new AdapterError("accepted no connection in time", { isTransient: true });
    },
    { keepAlive: false },
  );
  client.unref?.();
  const inTurn = oneAtATime();
  const say = (text: string): Promise<unknown> => inTurn(() => client.query({ text }));
  return {
    async listen(name, onPayload) {
      listeners.set(name, onPayload);
      await say(`LISTEN ${name}`);
      return () => listeners.delete(name) && say(`UNLISTEN ${name}`);
    },
    isSound,
    close: () => client.end(),
  };
}

/** pg is dropping its own queue, and warns of a query that is sent while another runs. */
export function oneAtATime(): <T>(task: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (task) => {
    const running = last.then(task);
    last = running.catch(ignore);
    return running;
  };
}
