/** The parts of a NATS client that the adapter uses, and how it replaces some for its own requests. */

export interface BucketEntry {
  value: Uint8Array;
  revision: number;
  created: Date;
  operation: string;
}

export interface NatsConnection {
  info?: { server_id: string; client_id: number; version: string; cluster?: string };
  protocol: { connected: boolean };
  isClosed(): boolean;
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
  js: {
    nc: NatsConnection;
    publish(
      subject: string,
      data: Uint8Array,
      options: { headers?: { get(name: string): string }; msgID?: string },
    ): Promise<{ duplicate: boolean }>;
  };
  jsm: {
    streams: {
      nc: NatsConnection;
      info(
        stream: string,
        options?: object,
      ): Promise<{ config: { max_age: number }; state: { subjects?: Record<string, number> } }>;
      purge(stream: string, options: { filter: string; seq: number }): Promise<unknown>;
    };
  };
  subjectForKey(name: string, isForWriting?: boolean): string;
  get(name: string): Promise<BucketEntry | null>;
  put(name: string, data: Uint8Array, options?: { previousSeq?: number }): Promise<number>;
  delete(name: string, options: { previousSeq: number }): Promise<void>;
}

/** An object that is `base` in all but `changes`. The user's own stays as it is. */
export function overlay<Base extends object>(base: Base, changes: Partial<Base>): Base {
  return Object.create(base, Object.getOwnPropertyDescriptors(changes));
}
