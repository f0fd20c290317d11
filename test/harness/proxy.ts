// A TCP proxy to a server on loopback, with the faults of a real network.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface TcpProxy {
  /** The target's URL, with the proxy's port. */
  url: string;
  /**
   * "pass" forwards. "stall" holds all bytes until the mode changes. "lose replies" forwards a request, and
   * cuts the connection when its reply comes. "refuse" cuts each new connection.
   */
  setMode(mode: "pass" | "stall" | "lose replies" | "refuse"): void;
  /** Cuts every open connection. */
  cut(): void;
  readonly connections: number;
  /** How often a client has spoken after a reply, or first. */
  readonly roundTrips: number;
  stop(): Promise<void>;
}

export async function startProxy(targetUrl: string): Promise<TcpProxy> {
  const url = new URL(targetUrl);
  const targetPort = Number(url.port);
  const sockets = new Set<Socket>();
  let roundTrips = 0;
  let mode: Parameters<TcpProxy["setMode"]>[0] = "pass";

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === "refuse") return client.destroy();
    const target = connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
    let hasReply = true;
    client.on("data", () => {
      if (hasReply) roundTrips++;
      hasReply = false;
    });
    target.on("data", () => {
      hasReply = true;
    });
    for (const [from, to] of [
      [client, target],
      [target, client],
    ] as const) {
      sockets.add(from);
      from.on("data", (bytes) =>
        mode === "lose replies" && from === target ? from.destroy() : to.write(bytes),
      );
      from.on("error", () => {});
      from.on("close", () => sockets.delete(from) && to.destroy());
      if (mode === "stall") from.pause();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  url.port = `${(server.address() as AddressInfo).port}`;

  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    url: url.href,
    setMode(next) {
      mode = next;
      for (const socket of sockets) socket[mode === "stall" ? "pause" : "resume"]();
    },
    cut,
    get roundTrips() {
      return roundTrips;
    },
    get connections() {
      return sockets.size / 2;
    },
    async stop() {
      server.close();
      cut();
    },
  };
}
