/** Which store is meant, from an argument or the environment. */
import { existsSync } from "node:fs";
import { UsageError } from "./exit.ts";

export interface Server {
  kind: "Redis" | "Postgres" | "NATS";
  /** As it was given. */
  text: string;
  /** On Postgres its host is a stand-in, as there may be none or several. */
  url: URL;
  /** The hosts and ports. */
  hosts: string[];
  /** These two are decoded, and empty if there is none. */
  user: string;
  password: string;
}

export type Target = Server | { kind: "SQLite"; path: string };

const KINDS = new Map<string, Server["kind"]>([
  ["redis", "Redis"],
  ["rediss", "Redis"],
  ["postgres", "Postgres"],
  ["postgresql", "Postgres"],
  ["nats", "NATS"],
  ["tls", "NATS"],
]);

const MAY_HAVE_AT = /[?&](user|password|application_name|options|host)=[^&]*/g;

const USUAL_VARIABLES = ["REDIS_URL", "DATABASE_URL", "NATS_URL"];

export interface Source {
  text: string;
  variable?: string;
  /** The other variables that could have been meant. */
  others: string[];
}

export function findUrl(given: string | undefined, env: Record<string, string | undefined>): Source {
  if (given !== undefined) return { text: given, others: [] };
  const isSet = (name: string): boolean => !!env[name]?.trim();
  const [variable, ...others] = isSet("ONCELY_URL") ? ["ONCELY_URL"] : USUAL_VARIABLES.filter(isSet);
  if (!variable) {
    throw new UsageError(
      `There is no URL. Pass it before the command, or set one of ONCELY_URL, ${USUAL_VARIABLES.join(", ")}`,
    );
  }
  return { text: env[variable] ?? "", variable, others };
}

interface Addresses {
  /** The first has the login. */
  urls: [URL, ...URL[]];
  hosts: string[];
}

/** NATS takes a list of URLs. */
function readUrls(kind: Server["kind"], text: string): Addresses {
  const [first = "", ...more] = kind === "NATS" ? text.split(/,\s*(?=(?:nats|tls):\/\/)/i) : [text];
  const urls: Addresses["urls"] = [new URL(first), ...more.map((each) => new URL(each))];
  return { urls, hosts: urls.map(({ host }) => host) };
}

/** `URL` refuses one that has a user and no host, or several hosts. */
function readPostgresUrl(text: string): Addresses {
  const [, start, hosts = "", rest] = /^(postgres\w*:\/\/(?:[^/?#]*@)?)([^/?#]*)(.*)$/is.exec(text) ?? [];
  if (!/^(?:(?:[\w.%-]*|\[[\da-f:.]+\])(?::\d+)?(?:,(?!$)|$))+$/i.test(hosts)) throw new URIError();
  return { urls: [new URL(`${start}host${rest}`)], hosts: hosts.split(",") };
}

function readServer(kind: Server["kind"], text: string): Server {
  const { urls, hosts } = kind === "Postgres" ? readPostgresUrl(text) : readUrls(kind, text);
  const [url] = urls;
  // An unescaped / ? or # ends a password early, and its start would be taken for the host and the port.
  const hasStrayAt = ({ pathname, search, hash }: URL): boolean =>
    (pathname + search.replace(MAY_HAVE_AT, "") + hash).includes("@");
  if (urls.some(hasStrayAt)) throw new URIError();
  return {
    kind,
    text,
    url,
    hosts,
    user: decodeURIComponent(url.username) || (url.searchParams.get("user") ?? ""),
    password: decodeURIComponent(url.password) || (url.searchParams.get("password") ?? ""),
  };
}

export function readTarget({ text: untrimmed, variable }: Source): Target {
  const text = untrimmed.trim();
  const subject = variable ?? "The URL";
  if (!text) throw new UsageError(`${subject} is empty`);
  const [, scheme = ""] = /^(\w+):\/\//.exec(text) ?? [];
  const kind = KINDS.get(scheme.toLowerCase());
  const [, file] = /^(?:sqlite3?|file):(?:\/\/)?(?:\/(?=[a-z]:))?([^?]*)/i.exec(text) ?? [];
  try {
    if (kind) return readServer(kind, text);
    if (file) return { kind: "SQLite", path: existsSync(file) ? file : decodeURIComponent(file) };
  } catch {
    throw new UsageError(
      `${subject} does not parse. Check its host and port. In a user or a password, write @ / ? # % as %40 %2F %3F %23 %25`,
    );
  }
  if (existsSync(text) || !/[:@=]|\/\//.test(text)) return { kind: "SQLite", path: text };
  throw new UsageError(
    `${subject} is no file, and does not start with redis://, rediss://, postgres://, postgresql://, nats://, tls://, sqlite: or file:`,
  );
}

/** Has no credentials. A path is left out, as it may be a mistyped URL. */
export function nameOf(target: Target): string {
  if (target.kind === "SQLite") return "the SQLite file";
  return `${target.kind} at ${target.hosts.join(", ") || "its default address"}`;
}
