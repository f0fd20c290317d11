// A TCP proxy to a server on loopback, with the faults of a real network.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface TcpProxy {
  /** The target's URL, with the proxy's port. */
  url: string;
  port: number;
  /**
   * "pass" forwards. "stall" holds all bytes until the mode changes. "lose replies" forwards a request, and
   * cuts the connection when its reply comes. "refuse" cuts each new connection.
   */
  setMode(mode: "pass" | "stall" | "lose replies" | "refuse"): void;
  /**
   * Forwards the `nth` request from now that contains `text`, and cuts its connection when the reply comes.
   * Returns a function that calls it off.
   */
  loseReply(text: string, nth: number, onLost: () => void): () => void;
  /** Sends new connections to another server, as an address that moves in a failover does. */
  retarget(port: number): void;
  /** Cuts every open connection. */
  cut(): void;
  readonly connections: number;
  /** How often a client has spoken after a reply, or first. */
  readonly roundTrips: number;
  stop(): Promise<void>;
}

export async function startProxy(targetUrl: string): Promise<TcpProxy> {
  const url = new URL(targetUrl);
  let targetPort = Number(url.port);
  const sockets = new Set<Socket>();
  let roundTrips = 0;
  let mode: Parameters<TcpProxy["setMode"]>[0] = "pass";
  let trap: { text: string; left: number; onLost(): void } | undefined;

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === "refuse") return client.destroy();
    const target = connect({ port: targetPort, host: "127.0.0.1", noDelay: true });
    let hasReply = true;
    let onLost: (() => void) | undefined;
    client.on("data", (bytes) => {
      if (trap && bytes.includes(trap.text) && --trap.left === 0) onLost = trap.onLost;
      if (hasReply) roundTrips++;
      hasReply = false;
    });
    target.on("data", () => {
      hasReply = true;
      onLost?.();
    });
    for (const [from, to] of [
      [client, target],
      [target, client],
    ] as const) {
      sockets.add(from);
      from.on("data", (bytes) =>
        (mode === "lose replies" || onLost) && from === target ? from.destroy() : to.write(bytes),
      );
      from.on("error", () => {});
      from.on("close", () => sockets.delete(from) && to.destroy());
      if (mode === "stall") from.pause();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  url.port = `${port}`;

  const cut = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    url: url.href,
    port,
    setMode(next) {
      mode = next;
      for (const socket of sockets) socket[mode === "stall" ? "pause" : "resume"]();
    },
    loseReply(text, nth, onLost) {
      trap = { text, left: nth, onLost };
      return () => {
        trap = undefined;
      };
    },
    retarget(next) {
      targetPort = next;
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
