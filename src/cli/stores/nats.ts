import { type NatsBucket, natsStore } from "../../../adapters/nats.ts";
import { UsageError } from "../exit.ts";
import type { Server } from "../target.ts";
import { type Connection, lacks, type Settings } from "./connection.ts";
import { load, noClient } from "./packages.ts";

interface Client {
  drain(): Promise<void>;
  /** Only in `nats`. */
  jetstream(options: object): { views: { kv(name: string, options: object): Promise<NatsBucket> } };
}

interface Transport {
  connect(options: object): Promise<Client>;
}

interface Kv {
  Kvm: new (jetStream: object) => { open(name: string): Promise<NatsBucket> };
}

interface JetStream {
  jetstream(client: Client, options: object): object;
}

interface Library {
  transport: Transport;
  /** It creates no bucket. */
  bind(client: Client, bucket: string): Promise<NatsBucket>;
}

async function findLibrary(timeout: number): Promise<Library> {
  const kv = await load<Kv>("@nats-io/kv");
  const transport = kv && (await load<Transport>("@nats-io/transport-node"));
  const streams = transport && (await load<JetStream>("@nats-io/jetstream", "@nats-io/kv"));
  if (kv && transport && streams) {
    return {
      transport,
      bind: (client, bucket) => new kv.Kvm(streams.jetstream(client, { timeout })).open(bucket),
    };
  }
  const nats = await load<Transport>("nats");
  if (!nats) throw noClient("NATS", "npm install @nats-io/transport-node @nats-io/kv, or npm install nats");
  return {
    transport: nats,
    bind: (client, bucket) =>
      client.jetstream({ timeout, checkAPI: false }).views.kv(bucket, { bindOnly: true }),
  };
}

export async function openNats(
  { url, hosts, user, password }: Server,
  settings: Settings,
): Promise<Connection> {
  const { common, writes, bucket = url.pathname.replaceAll("/", "") || "oncely" } = settings;
  if (!/^[\w-]+$/.test(bucket)) throw new UsageError("A bucket's name has only letters, digits, _ and -");
  const timeout = common.requestTimeout;
  const { transport, bind } = await findLibrary(timeout);
  const client = await transport.connect({
    servers: hosts.map((host) => host || "localhost"),
    ...(password ? { user, pass: password } : user && { token: user }),
    ...(url.protocol === "tls:" && { tls: {} }),
    reconnect: false,
    timeout,
  });
  const close = (): unknown => client.drain();
  const store = natsStore(await bind(client, bucket), {
    ...common,
    sweepInterval: Infinity,
    readOnly: !writes,
  });
  if (!(await lacks(store, "has no bucket"))) return { store, close };
  return { absence: `NATS has no bucket "${bucket}". If your store has another, pass --bucket`, close };
}
