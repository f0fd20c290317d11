import { Listener } from "../../store/listener.ts";
import type { Store } from "../../store/store.ts";
import type { Alarm } from "../../support/alarm.ts";
import { randomId } from "../../support/ids.ts";
import { ignore } from "../../support/waiting.ts";

/** The gate's script publishes on the same channel. */
const channelOf = (inboxName: string): string => `wake:${inboxName}`;

/**
 * Where this process's waiters hear that it is their turn. A token starts with the name of its inbox, so
 * whoever reserves the gate for it knows the channel to publish on. A message that is lost costs only time.
 */
export class Inbox {
  /** The alarm of each waiter, by its token. */
  readonly alarms: Map<string, Alarm> = new Map();
  readonly #stores: Store[];
  readonly #tokenSuffix: string;
  #name: string | undefined;
  #issued = 0;
  #listeners: Listener[] | undefined;

  constructor(stores: Store[], tokenSuffix = "") {
    this.#stores = stores;
    this.#tokenSuffix = tokenSuffix;
  }

  newToken(): string {
    return `${this.#ownName()}.${(this.#issued++).toString(36)}${this.#tokenSuffix}`;
  }

  /** Wakes the waiter with this token: directly if it is in this process, or else through `store`. */
  wake(token: string, store: Store): void {
    const alarm = this.alarms.get(token);
    if (alarm) alarm.ring();
    else store.publish?.(channelOf(token.slice(0, token.indexOf("."))), token).catch(ignore);
  }

  /** Starts listening, if need be, and tells whether a waiter can count on being woken. */
  listen(): boolean {
    this.#listeners ??= this.#stores.map((store) => this.#listenerOn(store));
    for (const listener of this.#listeners) listener.open();
    return this.#listeners.every((listener) => listener.isActive);
  }

  #listenerOn(store: Store): Listener {
    return new Listener(store, channelOf(this.#ownName()), {
      onMessage: (token) => this.alarms.get(token)?.ring(),
      onGap: () => {
        for (const alarm of this.alarms.values()) alarm.ring();
      },
      isNeeded: () => this.alarms.size > 0,
    });
  }

  /** Drawn at the first use, as a Worker's module scope has no random numbers. */
  #ownName(): string {
    this.#name ??= randomId();
    return this.#name;
  }
}
