/**
 * Keeps one of memjs's connections from passing anything on to the next.
 *
 * memjs has one response buffer and one set of waiting requests for a server, whichever socket they came by. When
 * a socket closes cleanly, it fails no request and keeps half a response, which the next socket's bytes complete.
 * It also lets a socket that it has given up on add to that buffer, or take down its successor by closing. So each
 * socket that the store uses gets these listeners in place of memjs's own.
 */
import { AdapterError } from "../../src/store/adapter-error.ts";

export interface Response {
  header: { status: number; cas: Uint8Array; totalBodyLength: number };
  key: Uint8Array;
  val: Uint8Array;
}

/** A `quiet` handler stays until a response with no body. */
export type ResponseHandler = ((response: Response) => void) & { quiet?: boolean };

interface Socket {
  connecting: boolean;
  on<Detail>(event: string, listener: (detail: Detail) => void): Socket;
  removeAllListeners(event: string): Socket;
  setNoDelay(): unknown;
  destroy(): void;
}

export interface Server {
  _socket: Socket | undefined;
  connected: boolean;
  responseBuffer: Uint8Array;
  responseHandler(bytes: Uint8Array): void;
  onResponse(seq: number, handler: ResponseHandler): void;
  onError(seq: number, handler: (error: unknown) => void): void;
  /** Drops the socket, and fails every request that is waiting. */
  error(error: unknown): void;
  write(packet: Uint8Array): void;
  removeAllListeners(event: string): void;
}

const supervised = /* @__PURE__ */ new WeakSet<Socket>();
const UNREACHABLE = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN)$/;

/** Forgets what a socket that has gone left behind. */
function resetServerState(server: Server): void {
  server.responseBuffer = server.responseBuffer.subarray(0, 0);
  // The request that opened the socket waits on this event, and would be sent late, by the next one.
  server.removeAllListeners("authenticated");
}

function supervise(server: Server, socket: Socket): void {
  const fail = (error: unknown): void => {
    if (server._socket !== socket) {
      socket.destroy();
      return;
    }
    server.connected = false;
    resetServerState(server);
    server.error(error);
  };
  const onClosed = (): void =>
    fail(Object.assign(new Error("The connection to Memcached closed"), { code: "the connection closed" }));
  const onData = (bytes: Uint8Array): void =>
    server._socket === socket ? server.responseHandler(bytes) : socket.destroy();
  const takeOverData = (): unknown => socket.removeAllListeners("data").on("data", onData);

  supervised.add(socket);
  // Otherwise a request that follows another waits for its answer, which costs a round trip.
  socket.setNoDelay();
  socket.removeAllListeners("error").on("error", fail);
  socket.removeAllListeners("close").on("close", onClosed).on("end", onClosed);
  if (socket.connecting) {
    resetServerState(server);
    // memjs starts to listen only once it has connected.
    socket.on("connect", takeOverData);
  } else takeOverData();
}

/** A connection's failure as an `AdapterError`, if it shows that no request got through. */
function translateError(error: unknown): unknown {
  const code = `${(error as { code?: unknown } | undefined)?.code}`;
  if (/authentication failed/.test(`${error}`)) {
    return new AdapterError("refused authentication. Give memjs the server's username and password", {
      cause: error,
    });
  }
  const why = UNREACHABLE.test(code) ? code : /timed out connecting/.test(`${error}`) && "timed out";
  return why ? new AdapterError(`could not be reached (${why})`, { cause: error, isTransient: true }) : error;
}

/** Sends the packet numbered `seq`. Either it is answered on the socket that took it, or it fails. */
export function sendOn(
  server: Server,
  seq: number,
  packet: Uint8Array,
  onResponse: ResponseHandler,
  onError: (error: unknown) => void,
): void {
  let socket: Socket | undefined;
  server.onResponse(seq, onResponse);
  server.onError(seq, (error) => {
    // After a timeout, memjs only half closes it.
    socket?.destroy();
    resetServerState(server);
    onError(translateError(error));
  });
  server.write(packet);
  socket = server._socket;
  if (socket && !supervised.has(socket)) supervise(server, socket);
}
