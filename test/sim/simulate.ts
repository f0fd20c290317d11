import { Audit } from "./audit.ts";
import type { Event } from "./events.ts";
import type { Library } from "./library.ts";
import { type Link, storeOver, type Weather } from "./network.ts";
import { LONGEST_BLUR, timeToFree } from "./progress.ts";
import { createServer, type Server } from "./server.ts";
import { type Client, drive, type Feature, SHORT_TERMS, type Terms, workloads } from "./workloads.ts";
import { Process, World } from "./world.ts";

const CLIENTS = 4;
const STORM = 6000;
/** Longer than a request may take, so that some calls must give up. */
const LONGEST_SPELL = 8000;
const HOUR = 3_600_000;

const features = Object.keys(workloads) as Feature[];
export const featureOf = (seed: number): Feature => features[seed % features.length] as Feature;

/** Every fourth seed of a feature has terms that outlast the faults, so that waiting for them to end hides nothing. */
export const hasLongTerms = (seed: number): boolean => Math.floor(seed / features.length) % 4 === 3;

const PORTS: Weather["port"][] = ["none", "scripts", "guesses", "none", "only scripts"];
const portOf = (seed: number): Weather["port"] =>
  PORTS[Math.floor(seed / features.length) % PORTS.length] ?? "none";

function longTerms(feature: Feature, random: () => number): Terms {
  const isLock = feature === "mutex" || feature === "semaphore";
  return {
    ttl: 30_000,
    heartbeat: 3000,
    // On either side of the request timeout.
    timeout: random() < 0.3 ? 4000 : 12_000,
    // A wait of more than a heartbeat shows whether each of a process's waiters keeps its place.
    longestWork: isLock ? 4500 : SHORT_TERMS.longestWork,
    callers: isLock ? 3 : SHORT_TERMS.callers,
    namesCalls: true,
  };
}

/** Runs one seed: clients use one feature through 6 s of faults, then settle it. The same seed gives the same history. */
export async function simulate(load: Library, seed: number, { withStacks = false } = {}): Promise<Event[]> {
  // Faults make errors by the hundred, and a replay can still show where one came from.
  const { stackTraceLimit } = Error;
  if (!withStacks) Error.stackTraceLimit = 0;
  try {
    return await new Simulation(load, seed).run();
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

interface Member {
  name: string;
  process: Process;
  link: Link;
}

class Simulation {
  readonly #load: Library;
  readonly #feature: Feature;
  readonly #world: World;
  readonly #server: Server;
  readonly #terms: Terms;
  readonly #weather: Weather;
  /** Only long terms leave time to see something held for too long. */
  readonly #audit: Audit | undefined;
  /** A calm seed has no faults at all, so every waiter must keep its turn. */
  readonly #isCalm: boolean;
  readonly #history: Event[] = [];
  readonly #everyone: Member[] = [];
  readonly #running = new Set<Member>();

  constructor(load: Library, seed: number) {
    const world = new World(seed);
    const { random } = world;
    const isLong = hasLongTerms(seed);
    this.#load = load;
    this.#feature = featureOf(seed);
    this.#world = world;
    this.#server = createServer(world);
    this.#terms = isLong ? longTerms(this.#feature, random) : SHORT_TERMS;
    this.#audit = isLong ? new Audit(world, this.#terms, portOf(seed).endsWith("scripts")) : undefined;
    this.#isCalm = isLong && random() < 0.2;
    this.#weather = {
      faultRate: this.#isCalm ? 0 : random() ** 2 * 0.1,
      clockBlur: random() < 0.5 ? 0 : random() * LONGEST_BLUR,
      hasNotifications: random() < 0.7,
      port: portOf(seed),
    };
  }

  async run(): Promise<Event[]> {
    const world = this.#world;
    const history = this.#history;
    for (let count = 0; count < CLIENTS; count++) this.#start();
    if (!this.#isCalm) this.#planFaults();

    await this.#settle();
    // The last to settle is a new client, which finds whatever the others left behind.
    if (this.#running.size === 0) {
      this.#start();
      await this.#settle();
    }
    if (this.#running.size > 0) history.push({ type: "stuck", what: "a call that never settled" });

    if (this.#audit) {
      const { ttl, heartbeat, longestWork } = this.#terms;
      // What is still held may be about to be freed in the background.
      const calm = Math.max(world.time, ...this.#everyone.map(({ link }) => link.troubledUntil));
      await world.run(() => false, calm + longestWork + timeToFree(ttl));
      history.push({ type: "audited", heartbeat, longestWork }, ...this.#audit.events);
    }
    if (!this.#isCalm) {
      for (const { name, link } of this.#everyone)
        history.push({ type: "fault", client: name, kind: "network", at: 0, until: link.troubledUntil });
    }
    return history;
  }

  #settle(): Promise<void> {
    return this.#world.run(() => this.#running.size === 0, this.#world.time + 120_000);
  }

  #start(): void {
    const world = this.#world;
    const audit = this.#audit;
    const name = `client ${this.#everyone.length}`;
    const process = new Process(world, this.#load);
    // A cache guesses that the store's clock is like its own, so some are nearly right.
    process.skew = (world.random() - 0.5) * (world.random() < 0.5 ? HOUR : 1500);
    const link: Link = {
      downUntil: 0,
      troubledUntil: STORM,
      onWrite: audit && ((key, value) => audit.written(name, key, value)),
    };
    const member = { name, process, link };
    const clientOf = (): Client => ({
      name,
      library: process.library.exports,
      store: storeOver(process, link, this.#server, this.#weather),
      terms: this.#terms,
      random: world.random,
      time: () => world.time,
      sleep: (ms) => new Promise<void>((resolve) => process.after(ms, resolve)),
      record: (event) => void this.#history.push(event),
    });
    this.#everyone.push(member);
    this.#running.add(member);
    process.after(0, async () => {
      await drive(clientOf(), this.#feature, () => world.time < STORM);
      this.#running.delete(member);
    });
  }

  #planFaults(): void {
    const world = this.#world;
    const { random } = world;
    const plan = (most: number, fault: () => void): void => {
      for (let count = Math.floor(random() * (most + 1)); count > 0; count--)
        world.after(random() * STORM, fault);
    };
    plan(7, () => this.#strike());
    plan(this.#audit ? 3 : 1, () => this.#cutOff());
    world.after(STORM, () => {
      this.#weather.faultRate = 0;
    });
  }

  /** Pauses a process, sets its clock, or kills it. */
  #strike(): void {
    const { random, time } = this.#world;
    const victim = this.#anyone();
    const { process } = victim;
    const fault = random();
    if (fault < 0.5) {
      process.pausedUntil = time + random() ** 2 * LONGEST_SPELL;
      this.#note(victim, "pause", process.pausedUntil);
    } else if (fault < 0.75) {
      const step = (random() - 0.5) * HOUR;
      process.skew += step;
      if (step > 0) this.#note(victim, "leap", time);
    } else {
      process.isDead = true;
      this.#running.delete(victim);
      this.#note(victim, "death", time);
      this.#start();
    }
  }

  /** Starts an outage, for one client or for all. */
  #cutOff(): void {
    const { random, time } = this.#world;
    const until = time + random() ** (this.#audit ? 1 : 3) * LONGEST_SPELL;
    for (const victim of random() < 0.2 ? this.#running : [this.#anyone()]) {
      victim.link.downUntil = Math.max(victim.link.downUntil, until);
      this.#note(victim, "outage", until);
    }
  }

  #anyone(): Member {
    return [...this.#running][Math.floor(this.#world.random() * this.#running.size)] as Member;
  }

  #note({ name }: Member, kind: (Event & { type: "fault" })["kind"], until: number): void {
    this.#history.push({ type: "fault", client: name, kind, at: this.#world.time, until });
  }
}
