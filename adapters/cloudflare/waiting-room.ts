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
import { type GateState, gate } from "../../src/lock/gate/machine.ts";
import type { AcquireRequest, GateAnswer, GateRequest } from "../../src/lock/gate/requests.ts";
import type { Outlet } from "./outlet.ts";
import type { News } from "./protocol.ts";
import type { ObjectStorage, Place, Records } from "./records.ts";

interface Watcher {
  request: AcquireRequest;
  heartbeat: number;
  outlet: Outlet;
  /** By the object's clock. The request had been sent by `since`. */
  since: number;
  until: number;
}

const LONGEST_WATCH = 10_000;
/** The object's clock may run this much faster than a Worker's. */
const DRIFT = 0.001;

export class WaitingRoom {
  readonly #storage: ObjectStorage;
  readonly #records: Records;
  readonly #place: Place;
  readonly #onEmpty: () => void;
  /** By token. */
  readonly #watchers = new Map<string, Watcher>();
  readonly #alarm = new Alarm();
  /** As of the gate's last step. */
  #holders: GateState["holders"] = [];
  #beatAt = Infinity;
  #isOpen = false;

  constructor(storage: ObjectStorage, records: Records, place: Place, onEmpty: () => void) {
    this.#storage = storage;
    this.#records = records;
    this.#place = place;
    this.#onEmpty = onEmpty;
  }

  /** Watches for a waiter that has just been given or kept its place, and says for how long. */
  admit(request: AcquireRequest, heartbeat: number, outlet: Outlet, since: number): number {
    // A waiter may die unseen. The shorter the watch, the fewer such waiters can get a turn, one after another.
    const lastsFor = Math.ceil(Math.min(LONGEST_WATCH, Math.max(request.ttl, heartbeat / 3)));
    outlet.expectNews();
    this.dismiss(request.token);
    this.#watchers.set(request.token, { request, heartbeat, outlet, since, until: since + lastsFor });
    this.#beatAt = Math.min(this.#beatAt, since + Math.min(heartbeat / 3, lastsFor));
    if (!this.#isOpen) this.#serve();
    return lastsFor;
  }

  /** Ends a watch. Without a turn, its waiter has to ask for itself. */
  dismiss(token: string, turn?: News["turn"]): void {
    const watcher = this.#watchers.get(token);
    this.#watchers.delete(token);
    watcher?.outlet.tell({ token, turn });
  }

  /** The gate has been stepped for someone else. */
  onStep(state: GateState | undefined): void {
    this.#holders = state?.holders ?? [];
    this.#alarm.ring();
  }

  async #serve(): Promise<void> {
    this.#isOpen = true;
    try {
      while (this.#watchers.size > 0) {
        const time = this.#records.now().earliest;
        const dueIn = this.#dueAt() - time;
        // At a busy semaphore there is always a turn to claim, which must not hold up the heartbeats.
        if (this.#beatAt > time && this.#reserved().length > 0) await this.#claimTurns();
        else if (dueIn > 0) await this.#alarm.wait(dueIn);
        else await this.#keepPlaces();
      }
    } catch {
      // Each waiter gets the error from a request of its own.
      for (const token of [...this.#watchers.keys()]) this.dismiss(token);
    }
    this.#onEmpty();
  }

  /** The time of the next heartbeat, or when a holder's term runs out, which nobody announces. */
  #dueAt(): number {
    return this.#holders.reduce((soonest, { deadline }) => Math.min(soonest, deadline), this.#beatAt);
  }

  #reserved(): Watcher[] {
    return this.#holders.flatMap(({ token }) => this.#watchers.get(token) ?? []);
  }

  async #claimTurns(): Promise<void> {
    const watchers = await this.#stillThere(this.#reserved());
    const { answers, time } = this.#step(watchers.map(({ request }) => request));
    // The Worker must not hear of a turn that a crash could still undo.
    await this.#storage.sync();
    for (const [at, watcher] of watchers.entries()) {
      const answer = answers[at];
      const after = Math.max(0, Math.floor((time - watcher.since) * (1 - DRIFT)));
      const turn = answer?.status === "granted" ? { fence: answer.fence, after } : undefined;
      if (this.#isCurrent(watcher)) this.dismiss(watcher.request.token, turn);
    }
  }

  async #keepPlaces(): Promise<void> {
    this.#beatAt = Infinity;
    const watchers = await this.#stillThere([...this.#watchers.values()]);
    const heartbeats = [...new Set(watchers.map(({ heartbeat }) => heartbeat))];
    const { answers, time } = this.#step(
      heartbeats.map((heartbeat) => ({
        op: "keep",
        heartbeat,
        tokens: watchers.filter((each) => each.heartbeat === heartbeat).map(({ request }) => request.token),
      })),
    );
    const absent = new Set(answers.flatMap((answer) => (answer.status === "kept" ? answer.absent : [])));
    const reserved = new Set(this.#reserved());
    for (const watcher of watchers) {
      const { request, heartbeat, until } = watcher;
      if (reserved.has(watcher)) continue;
      if (absent.has(request.token) || until <= time) this.dismiss(request.token);
      else this.#beatAt = Math.min(this.#beatAt, time + heartbeat / 3, until);
    }
  }

  /** Dismisses those whose requests have ended, and gives the rest. */
  async #stillThere(watchers: Watcher[]): Promise<Watcher[]> {
    for (const outlet of new Set(watchers.map((watcher) => watcher.outlet))) outlet.probe();
    await sleep(0);
    for (const watcher of watchers) {
      if (!watcher.outlet.isRead && this.#isCurrent(watcher)) this.dismiss(watcher.request.token);
    }
    return watchers.filter((watcher) => this.#isCurrent(watcher));
  }

  /** False once its waiter has left, or has asked again. */
  #isCurrent(watcher: Watcher): boolean {
    return this.#watchers.get(watcher.request.token) === watcher;
  }

  #step(requests: GateRequest[]): { answers: GateAnswer[]; time: number } {
    const { outcomes, state, now } = this.#records.step(gate, this.#place, requests);
    this.#holders = state?.holders ?? [];
    const answers = outcomes.map((outcome) => {
      if ("error" in outcome) throw outcome.error;
      return outcome.result.answer;
    });
    return { answers, time: now.earliest };
  }
}
