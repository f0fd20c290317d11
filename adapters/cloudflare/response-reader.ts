import { parseLine, type Report, type WaitEnd } from "./protocol.ts";

async function* linesOf(body: ReadableStream<Uint8Array>): AsyncGenerator<string> {
  const chunks = body.getReader();
  const decoder = new TextDecoder();
  let start = "";
  for (let chunk = await chunks.read(); !chunk.done; chunk = await chunks.read()) {
    const [first = "", ...others] = decoder.decode(chunk.value, { stream: true }).split("\n");
    const lines = [start + first, ...others];
    start = lines.pop() ?? "";
    yield* lines.filter(Boolean);
  }
}

type Turn = WaitEnd["turn"];

/** Reads the body of one response from an object, to its end. */
export class ResponseReader {
  readonly report: Promise<Report>;
  /** By token: the waits that have ended, and the listeners for those that have not. */
  readonly #turns = new Map<string, Turn>();
  readonly #listeners = new Map<string, (turn: Turn) => void>();
  #hasEnded = false;

  constructor(body: ReadableStream<Uint8Array>) {
    const lines = linesOf(body);
    this.report = lines.next().then(({ done, value }) => {
      if (done) throw new Error("The object's response ended before its report");
      this.#readWaitEnds(lines);
      return parseLine<Report>(value);
    });
  }

  /** Resolves when the `HostWait` for this token ends, or the response does. */
  turnOf(token: string): Promise<Turn> {
    if (this.#hasEnded || this.#turns.has(token)) return Promise.resolve(this.#turns.get(token));
    return new Promise((resolve) => this.#listeners.set(token, resolve));
  }

  async #readWaitEnds(lines: AsyncIterable<string>): Promise<void> {
    try {
      for await (const line of lines) {
        const { token, turn } = parseLine<WaitEnd>(line);
        this.#turns.set(token, turn);
        this.#listeners.get(token)?.(turn);
      }
    } catch {
      // The object has restarted, or the connection has broken. Its waiters ask again.
    }
    this.#hasEnded = true;
    for (const listener of this.#listeners.values()) listener(undefined);
  }
}
