/**
 * All the stores of a client hear their channels on one connection. It opens with the first subscriber, and closes when
 * none is left or the user's client has closed. One that breaks is not reopened: its subscribers are told that they
 * lost it.
 */
import { schedule } from "../../src/core/timers.ts";
import { ignore, quietly } from "../../src/core/waiting.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { deliver, tellOfLoss } from "../../src/store/notify.ts";
import type { Store, Subscriber } from "../../src/store/store.ts";
import type { Use } from "./adapter.ts";
import { unpack } from "./text.ts";

/** A connection that hears channels. */
export interface PubSub {
  /** Resolves, once the server has the subscription, to a function that ends it. */
  listen(channel: string, onMessage: (message: string) => void): Promise<() => unknown>;
  /**
   * False once the user's own client has closed, or the connection may have missed a message. `isAwaited` is false
   * while all its subscribers are in the background.
   */
  isSound(isAwaited: boolean): boolean;
  close(): unknown;
}

/** There is one for each client. */
export interface PubSubClient {
  openPubSub(onBroken: () => void): Promise<PubSub>;
}

interface Channel {
  /** Each with the store that it subscribed through. */
  subscribers: Map<Subscriber, object>;
  listening: Promise<() => unknown>;
  /** Present once the server has the subscription. */
  stop?(): unknown;
}

const CHECK_EVERY_MS = 200;

const connections = /* @__PURE__ */ new WeakMap<PubSubClient, Connection>();

class Connection {
  readonly #client: PubSubClient;
  readonly #pubSub: Promise<PubSub>;
  readonly #channels = new Map<string, Channel>();
  #stopChecking = ignore;
  #hasEnded = false;

  constructor(client: PubSubClient) {
    this.#client = client;
    this.#pubSub = client.openPubSub(() => queueMicrotask(() => this.#end()));
    this.#pubSub.then(
      (pubSub) => this.#check(pubSub),
      () => this.#end(),
    );
  }

  async subscribe(
    name: string,
    subscriber: Subscriber,
    store: object,
    explain: Explain,
  ): Promise<() => void> {
    const channel = this.#channels.get(name) ?? this.#listen(name, explain);
    channel.subscribers.set(subscriber, store);
    channel.stop = await channel.listening;
    this.#dropIfUnused(name, channel);
    if (!channel.subscribers.has(subscriber)) throw new Error("The connection closed while subscribing");
    return () => this.#unsubscribe(name, subscriber);
  }

  /** Ends one store's subscriptions, and the connection if no others are left. */
  leave(store: object): void {
    for (const [name, { subscribers }] of this.#channels) {
      for (const [subscriber, owner] of subscribers) {
        if (owner !== store) continue;
        this.#unsubscribe(name, subscriber);
        tellOfLoss(subscriber);
      }
    }
    if (this.#subscribers().length === 0) this.#end();
  }

  #listen(name: string, explain: Explain): Channel {
    const subscribers = new Map<Subscriber, object>();
    const onMessage = (message: string): void => {
      for (const each of [...subscribers.keys()]) deliver(each, unpack(message));
    };
    const listening = this.#pubSub
      .then((pubSub) => pubSub.listen(name, onMessage))
      .catch((error) => Promise.reject(explain(error)));
    // A channel that the server refuses leaves the connection sound for the others.
    listening.catch((error) => (error instanceof AdapterError ? this.#channels.delete(name) : this.#end()));
    const channel = { subscribers, listening };
    this.#channels.set(name, channel);
    return channel;
  }

  #unsubscribe(name: string, subscriber: Subscriber): void {
    const channel = this.#channels.get(name);
    if (channel?.subscribers.delete(subscriber)) this.#dropIfUnused(name, channel);
  }

  /** One that is still being asked for stays, or its end could overtake a later subscription to it. */
  #dropIfUnused(name: string, channel: Channel): void {
    if (!channel.stop || channel.subscribers.size > 0 || this.#channels.get(name) !== channel) return;
    this.#channels.delete(name);
    if (!this.#hasEnded) quietly(channel.stop);
  }

  #subscribers(): Subscriber[] {
    return [...this.#channels.values()].flatMap((channel) => [...channel.subscribers.keys()]);
  }

  #check(pubSub: PubSub): void {
    if (this.#hasEnded) return;
    const subscribers = this.#subscribers();
    const isAwaited = subscribers.some(({ isBackground }) => !isBackground);
    if (subscribers.length === 0 || !pubSub.isSound(isAwaited)) this.#end();
    else this.#stopChecking = schedule(CHECK_EVERY_MS, () => this.#check(pubSub));
  }

  #end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    connections.delete(this.#client);
    this.#stopChecking();
    this.#pubSub.then((pubSub) => pubSub.close()).catch(ignore);
    for (const { subscribers } of this.#channels.values()) {
      for (const subscriber of subscribers.keys()) tellOfLoss(subscriber);
      subscribers.clear();
    }
  }
}

/** Turns a client's error into an `AdapterError`, if it is one. */
type Explain = (error: unknown) => unknown;

/** One store's share of its client's connection. `nameOf` gives a channel's name on that. */
export function subscriptionsOver<Client extends PubSubClient>(
  use: Use<Client>,
  nameOf: (channel: string, client: Client) => string,
  explain: Explain = (error) => error,
): Required<Pick<Store, "subscribe" | "close">> {
  const store = {};
  return {
    subscribe: (channel, subscriber) =>
      use((client) => {
        const connection = connections.get(client) ?? new Connection(client);
        connections.set(client, connection);
        return connection.subscribe(nameOf(channel, client), subscriber, store, explain);
      }),
    close: async () => use.driver && connections.get(use.driver)?.leave(store),
  };
}
