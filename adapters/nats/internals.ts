/** The parts of a NATS client that the adapter uses, and how it replaces some for its own requests. */

export interface BucketEntry {
  value: Uint8Array;
  revision: number;
  created: Date;
  operation: string;
  /** The message that holds it. */
  sm?: { header?: { get(name: string): string } };
}

export interface StreamConfig {
  max_age: number;
  max_bytes: number;
  max_msgs: number;
  /** What goes when a limit is reached: the "old" messages, or the "new" one. */
  discard: string;
  max_msgs_per_subject: number;
  num_replicas: number;
  mirror?: object;
  sources?: object[];
}

export interface NatsConnection {
  info?: { server_id: string; client_id: number; version: string; cluster?: string };
  options: { noEcho?: boolean };
  protocol: { connected: boolean };
  isClosed(): boolean;
  isDraining(): boolean;
  /** `nats` tells of a denial in the status itself, and `@nats-io` in its `error`. */
  status(): AsyncIterable<{ error?: unknown }>;
  flush(): Promise<void>;
  request(subject: string, data: Uint8Array, options: { timeout: number }): Promise<unknown>;
  publish(subject: string, data: Uint8Array): void;
  subscribe(
    subject: string,
    options: { callback(error: unknown, message: { data: Uint8Array }): void },
  ): { unsubscribe(): void };
}

/** What `nats` and `@nats-io/kv` both have in a bucket, beyond its public type. */
export interface BucketInternals {
  bucket: string;
  stream: string;
  /** Whether a replica may answer a read. */
  direct: boolean;
  /** Where writes go, if the client has seen that the bucket is a mirror. */
  editPrefix: string;
  /** A stand-in for the stream's settings, which only a client that has not looked at them has. */
  config?: object;
  js: {
    nc: NatsConnection;
    publish(subject: string, data: Uint8Array, options: object): Promise<unknown>;
  };
  jsm: {
    consumers: {
      add(stream: string, config: object): Promise<{ created: string }>;
    };
    streams: {
      nc: NatsConnection;
      /** The subjects of JetStream's API start with this. */
      prefix: string;
      _request<Reply>(subject: string, body?: object): Promise<Reply>;
      info(stream: string): Promise<{ config: StreamConfig; ts?: string }>;
      purge(stream: string, options: { filter: string; seq: number }): Promise<{ purged: number }>;
      getMessage(stream: string, query: object): Promise<unknown>;
    };
  };
  encodeKey(name: string): string;
  subjectForKey(name: string, isForWriting?: boolean): string;
  get(name: string): Promise<BucketEntry | null>;
  put(name: string, data: Uint8Array, options?: { previousSeq?: number }): Promise<number>;
  delete(name: string, options: { previousSeq: number }): Promise<void>;
}

/** An error for the client to pass on. `nats` asks each error of a write whether it is JetStream's. */
export function clientError(message: string, code: string | number): Error {
  return Object.assign(new Error(message), { code, isJetStreamError: () => false });
}

/** An object that is `base` in all but `changes`. The user's own stays as it is. */
export function overlay<Base extends object>(base: Base, changes: Partial<Base>): Base {
  return Object.create(base, Object.getOwnPropertyDescriptors(changes));
}

/** Changes each time that the client reconnects. */
export function identityOf({ info }: NatsConnection): string {
  return `${info?.server_id} ${info?.client_id}`;
}
