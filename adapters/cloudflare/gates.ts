/** What an object does around each step of a gate, beyond what the record holds. */
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import { type GateRequest, type GateResult, tokenOf } from "../../src/lock/gate/requests.ts";
import type { Machine } from "../../src/store/machine.ts";
import type { HostWaitStart } from "./protocol.ts";
import type { ObjectStorage, RecordLocation, Records, Steps } from "./records.ts";
import type { ResponseWriter } from "./response-writer.ts";
import { WaitingRoom } from "./waiting-room.ts";

export class Gates {
  readonly #storage: ObjectStorage;
  readonly #records: Records;
  /** By key. */
  readonly #rooms = new Map<string, WaitingRoom>();
  /** The tokens that have been released, each with the time until which its `acquire` may still arrive. */
  readonly #released = new Map<string, number>();

  /**
   * The gate, except that it refuses an `acquire` that arrives after its own release, as nobody would free that lock.
   */
  readonly machine: Machine<GateState, GateRequest, GateResult> = {
    ...gate,
    step: (state, now, request) =>
      request.op === "acquire" && this.#released.has(request.token)
        ? { state, result: { answer: { status: "refused" }, reserved: [] } }
        : gate.step(state, now, request),
  };

  constructor(storage: ObjectStorage, records: Records) {
    this.#storage = storage;
    this.#records = records;
  }

  /** Called once steps have been stored. It starts a `HostWait` for each request that has to wait. */
  afterSteps(
    location: RecordLocation,
    requests: GateRequest[],
    { outcomes, state, now }: Steps<GateState, GateResult>,
    response: ResponseWriter,
  ): HostWaitStart[] {
    const watched: HostWaitStart[] = [];
    for (const [at, request] of requests.entries()) {
      const token = tokenOf(request);
      const outcome = outcomes[at];
      if (!token || !outcome || "error" in outcome) continue;
      const { status } = outcome.result.answer;
      if (request.op === "release") this.#noteReleased(token, now.earliest, location.horizon);
      if (request.op === "acquire" && request.queue?.canBeWatched && status === "waiting") {
        const lastsFor = this.#roomAt(location).admit(request, request.queue.heartbeat, response, now.latest);
        watched.push({ at, token, lastsFor });
      } else this.#rooms.get(location.key)?.dismiss(token);
    }
    this.#rooms.get(location.key)?.onStep(state);
    return watched;
  }

  #roomAt({ prefix, key, horizon, maxValueBytes }: RecordLocation): WaitingRoom {
    const location = { prefix, key, horizon, maxValueBytes };
    const room =
      this.#rooms.get(key) ??
      new WaitingRoom(this.#storage, this.#records, location, () => this.#rooms.delete(key));
    this.#rooms.set(key, room);
    return room;
  }

  #noteReleased(token: string, time: number, horizon: number): void {
    for (const [oldest, until] of this.#released) {
      if (until > time) break;
      this.#released.delete(oldest);
    }
    this.#released.set(token, time + 2 * horizon);
  }
}
