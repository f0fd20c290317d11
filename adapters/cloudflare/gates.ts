/** What an object does around each step of a gate, beyond what the record holds. */
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import { type GateRequest, type GateResult, tokenOf } from "../../src/lock/gate/requests.ts";
import type { Machine } from "../../src/store/machine.ts";
import type { Outlet } from "./outlet.ts";
import type { Watched } from "./protocol.ts";
import type { ObjectStorage, Place, Records, Steps } from "./records.ts";
import { WaitingRoom } from "./waiting-room.ts";

export class Gates {
  readonly #storage: ObjectStorage;
  readonly #records: Records;
  /** By key. */
  readonly #rooms = new Map<string, WaitingRoom>();
  /** The tokens that have been released, each with the time until which its `acquire` may still arrive. */
  readonly #gone = new Map<string, number>();

  /** The gate, shut to an `acquire` that its own release has overtaken. Nobody would free what that took. */
  readonly machine: Machine<GateState, GateRequest, GateResult> = {
    ...gate,
    step: (state, now, request) =>
      request.op === "acquire" && this.#gone.has(request.token)
        ? { state, result: { answer: { status: "refused" }, reserved: [] } }
        : gate.step(state, now, request),
  };

  constructor(storage: ObjectStorage, records: Records) {
    this.#storage = storage;
    this.#records = records;
  }

  /** Takes in steps that have been stored, and starts to watch for those who have to wait. */
  afterSteps(
    place: Place,
    requests: GateRequest[],
    { outcomes, state, now }: Steps<GateState, GateResult>,
    outlet: Outlet,
  ): Watched[] {
    const watched: Watched[] = [];
    for (const [at, request] of requests.entries()) {
      const token = tokenOf(request);
      const outcome = outcomes[at];
      if (!token || !outcome || "error" in outcome) continue;
      const { status } = outcome.result.answer;
      if (request.op === "release") this.#noteGone(token, now.earliest, place.horizon);
      if (request.op === "acquire" && request.queue?.canBeWatched && status === "waiting") {
        const lastsFor = this.#roomAt(place).admit(request, request.queue.heartbeat, outlet, now.latest);
        watched.push({ at, token, lastsFor });
      } else this.#rooms.get(place.key)?.dismiss(token);
    }
    this.#rooms.get(place.key)?.onStep(state);
    return watched;
  }

  #roomAt({ prefix, key, horizon, maxValueBytes }: Place): WaitingRoom {
    const place = { prefix, key, horizon, maxValueBytes };
    const room =
      this.#rooms.get(key) ??
      new WaitingRoom(this.#storage, this.#records, place, () => this.#rooms.delete(key));
    this.#rooms.set(key, room);
    return room;
  }

  #noteGone(token: string, time: number, horizon: number): void {
    for (const [oldest, until] of this.#gone) {
      if (until > time) break;
      this.#gone.delete(oldest);
    }
    this.#gone.set(token, time + 2 * horizon);
  }
}
