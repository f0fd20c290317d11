import { randomId } from "../../core/ids.ts";
import { ownerOn, signatureOf, withoutOwner } from "../../core/owner.ts";
import { Listener } from "../../store/listener.ts";
import { notify } from "../../store/notify.ts";
import type { Store } from "../../store/store.ts";
import { DIRECT, type DirectGrant, parseNotice } from "./requests.ts";

/** The gate's script publishes on the same channel. */
const channelOf = (inboxName: string): string => `wake:${inboxName}`;

const MAX_EARLY = 10_000;

/** What an inbox can tell a waiter. */
export interface Recipient {
  /** It is its turn. */
  ring(grant?: DirectGrant): void;
  /** The notification of its turn may have been missed. */
  onGap(): void;
}

/**
 * Where this process's waiters hear that it is their turn. A token starts with the name of its inbox, so
 * whoever reserves the gate for it knows the channel to publish on. A message that is lost costs only time.
 */
export class Inbox {
  /** By token. */
  readonly waiters: Map<string, Recipient> = new Map();
  /** How often notifications may have been missed, as when a subscription has begun or been lost. */
  gaps = 0;
  /** The tokens whose turn came before the reply that made them waiters, and some that have left. */
  readonly #early = new Map<string, DirectGrant | undefined>();
  readonly #stores: Store[];
  readonly #tokenSuffix: string;
  #name: string | undefined;
  #signature: string | undefined;
  #issued = 0;
  #listeners: Listener[] | undefined;

  constructor(stores: Store[], tokenSuffix = "") {
    this.#stores = stores;
    this.#tokenSuffix = tokenSuffix;
  }

  newToken({ isDirect }: { isDirect?: boolean } = {}): string {
    this.#signature ??= signatureOf(ownerOn(this.#stores.at(-1)));
    const suffix = isDirect ? DIRECT : this.#tokenSuffix;
    return `${this.#ownName()}.${(this.#issued++).toString(36)}${this.#signature}${suffix}`;
  }

  /** The id of a lease that was asked for without one, if that is not its token. Users pass ids on, so it names no host. */
  defaultIdOf(token: string): string | undefined {
    return this.#signature ? withoutOwner(token) : undefined;
  }

  /** Wakes the waiter that a notice is for: at once if it is in this process, or else through `store`. */
  wake(notice: string, store: Store): void {
    if (!this.ring(notice)) notify(store, channelOf(notice.slice(0, notice.indexOf("."))), notice);
  }

  /** Tells a token that it is its turn. False if it is not one of this inbox's. */
  ring(notice: string): boolean {
    if (!notice.startsWith(`${this.#name}.`)) return false;
    const { token, grant } = parseNotice(notice);
    const waiter = this.waiters.get(token);
    if (this.#early.size >= MAX_EARLY) this.#early.clear();
    if (waiter) waiter.ring(grant);
    else this.#early.set(token, grant);
    return true;
  }

  add(token: string, waiter: Recipient): void {
    const grant = this.#early.get(token);
    this.waiters.set(token, waiter);
    if (this.#early.delete(token)) waiter.ring(grant);
  }

  /** Starts listening, if need be, and tells whether a waiter can count on being woken. */
  listen(): boolean {
    this.#listeners ??= this.#stores.map((store) => this.#listenerOn(store));
    for (const listener of this.#listeners) listener.open();
    return this.#listeners.every((listener) => listener.isActive);
  }

  #listenerOn(store: Store): Listener {
    return new Listener(store, channelOf(this.#ownName()), {
      onMessage: (notice) => this.ring(notice),
      onGap: () => {
        this.gaps++;
        for (const waiter of this.waiters.values()) waiter.onGap();
      },
      isNeeded: () => this.waiters.size > 0,
    });
  }

  /** Drawn at the first use, as a Worker's module scope has no random numbers. */
  #ownName(): string {
    this.#name ??= randomId();
    return this.#name;
  }
}
