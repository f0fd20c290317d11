/**
 * The waiters at one gate whose requests the object is holding open.
 *
 * The room does for each what it would do itself: it keeps its place, and claims its turn. So a turn costs two
 * requests, one to acquire and one to release. All that it has is in the gate's record as well, so if the object
 * restarts, the waiters' responses break, and they ask again from the places that they had.
 *
 * A turn that is claimed for a waiter who has gone lasts a whole term. So the room first makes sure that the
 * response is still being read, and leaves any other waiter to lapse after a heartbeat, as on every store.
 */

import { Alarm, sleep } from "../../src/core/alarm.ts";
import { DRIFT } from "../../src/core/clock.ts";
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import type { AcquireRequest, GateAnswer, GateRequest } from "../../src/lock/gate/requests.ts";
import type { WaitEnd } from "./protocol.ts";
import type { ObjectStorage, RecordLocation, Records } from "./records.ts";
import type { ResponseWriter } from "./response-writer.ts";

interface HeldWaiter {
  request: AcquireRequest;
  heartbeat: number;
  response: ResponseWriter;
  /** By the object's clock. The request had been sent by `since`. */
  since: number;
  until: number;
}

const MAX_HOST_WAIT_MS = 10_000;

export class WaitingRoom {
  readonly #storage: ObjectStorage;
  readonly #records: Records;
  readonly #location: RecordLocation;
  readonly #onEmpty: () => void;
  /** By token. */
  readonly #waiters = new Map<string, HeldWaiter>();
  readonly #alarm = new Alarm();
  /** As of the gate's last step. */
  #holders: GateState["holders"] = [];
  #beatAt = Infinity;
  #isOpen = false;

  constructor(storage: ObjectStorage, records: Records, location: RecordLocation, onEmpty: () => void) {
    this.#storage = storage;
    this.#records = records;
    this.#location = location;
    this.#onEmpty = onEmpty;
  }

  /** Starts a `HostWait` for a waiter that has just been given or kept its place, and returns its length. */
  admit(request: AcquireRequest, heartbeat: number, response: ResponseWriter, since: number): number {
    // A waiter may die unseen. The shorter the wait, the fewer such waiters can get a turn, one after another.
    const lastsFor = Math.ceil(Math.min(MAX_HOST_WAIT_MS, Math.max(request.ttl, heartbeat / 3)));
    response.expectWaitEnd();
    this.dismiss(request.token);
    this.#waiters.set(request.token, { request, heartbeat, response, since, until: since + lastsFor });
    this.#beatAt = Math.min(this.#beatAt, since + Math.min(heartbeat / 3, lastsFor));
    if (!this.#isOpen) this.#serve();
    return lastsFor;
  }

  /** Ends a `HostWait`. Without a turn, its waiter has to ask for itself. */
  dismiss(token: string, turn?: WaitEnd["turn"]): void {
    const waiter = this.#waiters.get(token);
    this.#waiters.delete(token);
    waiter?.response.tell({ token, turn });
  }

  /** The gate has been stepped for someone else. */
  onStep(state: GateState | undefined): void {
    this.#holders = state?.holders ?? [];
    this.#alarm.ring();
  }

  async #serve(): Promise<void> {
    this.#isOpen = true;
    try {
      while (this.#waiters.size > 0) {
        const time = this.#records.now().earliest;
        const dueIn = this.#dueAt() - time;
        // At a busy semaphore there is always a turn to claim, which must not hold up the heartbeats.
        if (this.#beatAt > time && this.#reserved().length > 0) await this.#claimTurns();
        else if (dueIn > 0) await this.#alarm.wait(dueIn);
        else await this.#keepPlaces();
      }
    } catch {
      // Each waiter gets the error from a request of its own.
      for (const token of [...this.#waiters.keys()]) this.dismiss(token);
    }
    this.#onEmpty();
  }

  /** The time of the next heartbeat, or when a holder's term runs out, which nobody announces. */
  #dueAt(): number {
    return this.#holders.reduce((soonest, { deadline }) => Math.min(soonest, deadline), this.#beatAt);
  }

  #reserved(): HeldWaiter[] {
    return this.#holders.flatMap(({ token }) => this.#waiters.get(token) ?? []);
  }

  async #claimTurns(): Promise<void> {
    const waiters = await this.#stillThere(this.#reserved());
    const { answers, time } = this.#step(waiters.map(({ request }) => request));
    // The Worker must not hear of a turn that a crash could still undo.
    await this.#storage.sync();
    for (const [at, waiter] of waiters.entries()) {
      const answer = answers[at];
      const after = Math.max(0, Math.floor((time - waiter.since) * (1 - DRIFT)));
      const turn = answer?.status === "granted" ? { fence: answer.fence, after } : undefined;
      if (this.#isCurrent(waiter)) this.dismiss(waiter.request.token, turn);
    }
  }

  async #keepPlaces(): Promise<void> {
    this.#beatAt = Infinity;
    const waiters = await this.#stillThere([...this.#waiters.values()]);
    const heartbeats = [...new Set(waiters.map(({ heartbeat }) => heartbeat))];
    const { answers, time } = this.#step(
      heartbeats.map((heartbeat) => ({
        op: "keep",
        heartbeat,
        tokens: waiters.filter((each) => each.heartbeat === heartbeat).map(({ request }) => request.token),
      })),
    );
    const absent = new Set(answers.flatMap((answer) => (answer.status === "kept" ? answer.absent : [])));
    const reserved = new Set(this.#reserved());
    for (const waiter of waiters) {
      const { request, heartbeat, until } = waiter;
      if (reserved.has(waiter)) continue;
      if (absent.has(request.token) || until <= time) this.dismiss(request.token);
      else this.#beatAt = Math.min(this.#beatAt, time + heartbeat / 3, until);
    }
  }

  /** Dismisses those whose requests have ended, and gives the rest. */
  async #stillThere(waiters: HeldWaiter[]): Promise<HeldWaiter[]> {
    for (const response of new Set(waiters.map((waiter) => waiter.response))) response.probe();
    await sleep(0);
    for (const waiter of waiters) {
      if (!waiter.response.isRead && this.#isCurrent(waiter)) this.dismiss(waiter.request.token);
    }
    return waiters.filter((waiter) => this.#isCurrent(waiter));
  }

  /** False once its waiter has left, or has asked again. */
  #isCurrent(waiter: HeldWaiter): boolean {
    return this.#waiters.get(waiter.request.token) === waiter;
  }

  #step(requests: GateRequest[]): { answers: GateAnswer[]; time: number } {
    const { outcomes, state, now } = this.#records.step(gate, this.#location, requests);
    this.#holders = state?.holders ?? [];
    const answers = outcomes.map((outcome) => {
      if ("error" in outcome) throw outcome.error;
      return outcome.result.answer;
    });
    return { answers, time: now.earliest };
  }
}
