/** Each way in which a server or a client says no: what to tell the user, and what it proves. */
import { serverReplyOf } from "./errors.ts";

export interface Reason {
  /** Follows the store's name. It names the remedy, and repeats nothing of the error, which can quote a value. */
  why: string;
  /** Whether the same request may be taken in a moment, with nobody's help. */
  isTransient?: boolean;
  /** Whether it is for want of memory, so that a write which frees is worth sending in another way. */
  isFull?: boolean;
  /** Whether it can stop a script after the script has written. The others come before the first write. */
  canInterrupt?: boolean;
  /** Whether the request itself is at fault, so that an earlier copy of it was refused too. */
  holdsForResends?: boolean;
}

type Reasons = [RegExp, Reason][];

const GRANT =
  "Grant its user +@read +@write +@scripting +@pubsub +time +info, on the keys and channels of the prefix";

const NO_TIME: Reason = {
  why: `denies its scripts the TIME command (NOPERM). ${GRANT}`,
  holdsForResends: true,
};

const DENIED_IN_SCRIPT: Reason = {
  why: `denies a command in one of its scripts (NOPERM). ${GRANT}`,
  canInterrupt: true,
  holdsForResends: true,
};

export const SLOT_IS_MOVING: Reason = {
  why: "is still moving the key's slot (TRYAGAIN). Finish or cancel the resharding",
  isTransient: true,
};

const OF_REDIS: Reasons = [
  [/^OOM/, { why: "is out of memory (OOM). Raise maxmemory, or delete some keys", isFull: true }],
  [/^NOPERM/, { why: `denies the command or its key (NOPERM). ${GRANT}`, holdsForResends: true }],
  [/^ERR (ACL failure in script|The user executing the script)/, DENIED_IN_SCRIPT],
  [
    /^NOAUTH/,
    { why: "needs credentials (NOAUTH). Give the client its password or token", holdsForResends: true },
  ],
  [
    /^WRONGPASS/,
    {
      why: "rejects the credentials (WRONGPASS). Check the client's password or token",
      holdsForResends: true,
    },
  ],
  [/^MISCONF/, { why: "cannot save to disk, and takes no writes (MISCONF). Check its disk and its log" }],
  [
    /^WRONGTYPE/,
    {
      why: "has another type of value at this key (WRONGTYPE). Delete it, and give the store a prefix of its own",
      canInterrupt: true,
      holdsForResends: true,
    },
  ],
  [
    /^NOREPLICAS/,
    {
      why: "has too few replicas to take writes (NOREPLICAS). Bring one back, or lower min-replicas-to-write",
      isTransient: true,
    },
  ],
  [
    /^READONLY/,
    { why: "is a replica (READONLY). Unless it is failing over, connect to the primary", isTransient: true },
  ],
  [/^LOADING/, { why: "is still loading its data (LOADING). Try again when it is ready", isTransient: true }],
  [
    /^CLUSTERDOWN/,
    {
      why: "has a slot that no node serves (CLUSTERDOWN). Unless it is failing over, repair the cluster",
      isTransient: true,
    },
  ],
  [
    /^MASTERDOWN/,
    { why: "is a replica that has lost its primary (MASTERDOWN). Connect to the primary", isTransient: true },
  ],
  [
    /^BUSY/,
    { why: "is running a long script (BUSY). Wait for it, or end it with SCRIPT KILL", isTransient: true },
  ],
  [/^TRYAGAIN/, SLOT_IS_MOVING],
  [/^(MOVED|ASK)/, { why: "keeps this key on another node (MOVED). Use a cluster client" }],
  [
    /^ERR .*user_script:\d+/,
    { why: "failed inside a script (ERR). See the cause", canInterrupt: true, holdsForResends: true },
  ],
];

/** Upstash gives these no code of their own, and does not say at what point of a script it checks its storage. */
const OF_UPSTASH: Reasons = [
  [
    /^ERR max (daily )?requests? limit exceeded/,
    { why: "has used up its quota of requests. Upgrade its plan, or wait for the quota to renew" },
  ],
  [
    /^ERR DB capacity quota exceeded/,
    { why: "has used up its quota of storage. Upgrade its plan, or delete some keys", canInterrupt: true },
  ],
  [
    /^ERR max request size exceeded/,
    {
      why: "takes no request of this size. Lower maxValueBytes, or turn off the client's enableAutoPipelining",
      holdsForResends: true,
    },
  ],
  [
    /^ERR max key size exceeded/,
    { why: "takes no key of this size. Use a shorter key", holdsForResends: true },
  ],
  [
    /^ERR max single record size exceeded/,
    {
      why: "takes no record of this size. Keep less under one key",
      canInterrupt: true,
      holdsForResends: true,
    },
  ],
  [
    /^ERR max concurrent connections exceeded/,
    { why: "has too many connections. Use fewer clients, or upgrade its plan", isTransient: true },
  ],
];

/** What clients say of a command that they have not sent. They have no codes for it. */
const OF_CLIENTS: Reasons = [
  [
    /^(The client is offline|(Stream isn't writeable|Cluster isn't ready) and enableOfflineQueue|Connection is closed and offline queue is disabled)/,
    {
      why: "cannot be reached: the client is offline, and has no offline queue. Try again",
      isTransient: true,
    },
  ],
  [
    /^Timeout waiting for a client after/,
    { why: "cannot be reached: the pool has no free client. Raise its maximum", isTransient: true },
  ],
  [
    /^Connection has failed$/,
    { why: "cannot be reached: the Redis client is not connected. Call its connect() first" },
  ],
  [/^Unauthorized$/, { why: "rejects the credentials. Check the client's token", holdsForResends: true }],
];

function find(reasons: Reasons, text: string): Reason | undefined {
  return reasons.find(([pattern]) => pattern.test(text))?.[1];
}

/** Before 7.2, Redis names only the line of the script, and not the command. */
function isAboutTime(reply: string, source: string): boolean {
  const line = Number(/@user_script:(\d+)/.exec(reply)?.[1]);
  return reply.includes("'time' command") || !!source.split("\n")[line - 1]?.includes('call("TIME")');
}

/** Why a request was refused, if it was. `source` is its script, as the server got it. */
export function reasonFor(error: unknown, source = ""): Reason | undefined {
  const reply = serverReplyOf(error);
  if (reply === undefined) return find(OF_CLIENTS, `${(error as Error | undefined)?.message}`);
  const reason = find(OF_REDIS, reply) ?? find(OF_UPSTASH, reply);
  // A script that needs the clock reads it before it writes.
  return reason === DENIED_IN_SCRIPT && isAboutTime(reply, source) ? NO_TIME : reason;
}
