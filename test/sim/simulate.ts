import type { Event } from "./history.ts";
import type { Library } from "./library.ts";
import { storeOver, type Weather } from "./network.ts";
import { createServer } from "./server.ts";
import { drive, type Feature, workloads } from "./workloads.ts";
import { Process, World } from "./world.ts";

const CLIENTS = 4;
const STORM = 6000;
const HOUR = 3_600_000;

const features = Object.keys(workloads) as Feature[];
export const featureOf = (seed: number): Feature => features[seed % features.length] as Feature;

/** Runs one seed: clients use one feature through 6 s of faults, then settle it. The same seed gives the same history. */
export async function simulate(load: Library, seed: number, { withStacks = false } = {}): Promise<Event[]> {
  // Faults make errors by the hundred, and a replay can still show where one came from.
  const { stackTraceLimit } = Error;
  if (!withStacks) Error.stackTraceLimit = 0;
  try {
    return await play(load, seed);
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

async function play(load: Library, seed: number): Promise<Event[]> {
  const world = new World(seed);
  const { random } = world;
  const history: Event[] = [];
  const server = createServer(world);
  const weather: Weather = {
    faultRate: random() ** 2 * 0.1,
    clockBlur: random() < 0.5 ? 0 : random() * 200,
    hasNotifications: random() < 0.7,
  };
  const running = new Set<Process>();
  let started = 0;

  const start = (): void => {
    const process = new Process(world, load);
    process.skew = (random() - 0.5) * HOUR;
    running.add(process);
    const client = {
      name: `client ${started++}`,
      library: process.library.exports,
      store: storeOver(process, server, weather),
      random,
      time: () => world.time,
      sleep: (ms: number) => new Promise<void>((resolve) => process.after(ms, resolve)),
      record: (event: Event) => void history.push(event),
    };
    process.after(0, async () => {
      await drive(client, featureOf(seed), () => world.time < STORM);
      running.delete(process);
    });
  };

  const strike = (): void => {
    const victim = [...running][Math.floor(random() * running.size)] as Process;
    const fault = random();
    if (fault < 0.5) victim.pausedUntil = world.time + random() ** 2 * 8000;
    else if (fault < 0.75) victim.skew += (random() - 0.5) * HOUR;
    else {
      victim.isDead = running.delete(victim);
      start();
    }
  };

  for (let count = 0; count < CLIENTS; count++) start();
  for (let count = Math.floor(random() * 8); count > 0; count--) world.after(random() * STORM, strike);
  world.after(STORM, () => {
    weather.faultRate = 0;
  });
  // The last to settle is a new client, which finds whatever the others left behind.
  for (const isLast of [false, true]) {
    if (isLast) start();
    await world.run(() => running.size === 0, world.time + 120_000);
    if (running.size > 0) return [...history, { type: "stuck", what: "a call that never settled" }];
  }
  return history;
}
