// Starts real servers on free loopback ports.
import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startGateway } from "./gateway.ts";

type Program = "redis-server" | "memcached" | "nats-server";

export interface Server {
  url: string;
  port: number;
  /** Ends the process with SIGKILL, and keeps its folder for `restart`. */
  kill(): Promise<void>;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

function find(program: string): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/sbin"];
  return folders.map((folder) => join(folder, program)).find(existsSync);
}

/** Installs the servers that are missing with apt, or throws an error that says what to install. */
export function ensureInstalled(): void {
  const missing = (): string[] => ["redis-server", "memcached", "nats-server"].filter((name) => !find(name));
  if (missing().length > 0 && find("apt-get")) {
    console.log(`Installing ${missing().join(", ")} with apt`);
    const [command = "", ...prefix] = [...(process.getuid?.() === 0 ? [] : ["sudo", "-n"]), "env"];
    for (const args of [["update"], ["install", "-y", "--no-install-recommends", ...missing()]]) {
      spawnSync(command, [...prefix, "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", ...args], {
        stdio: "inherit",
      });
    }
  }
  if (missing().length > 0) {
    throw new Error(
      `The tests need ${missing().join(", ")} on the PATH. Debian or Ubuntu: sudo apt-get install redis-server memcached nats-server. macOS: brew install redis memcached nats-server`,
    );
  }
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer().on("error", () => resolve(false));
    probe.listen(port, "127.0.0.1", () => probe.close(() => resolve(true)));
  });
}

const given = new Set<number>();

/** A port below the ephemeral range, so that no outgoing connection takes it while its server is down. */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    if (given.has(port) || !(await isFree(port))) continue;
    given.add(port);
    return port;
  }
  throw new Error("Found no free port");
}

function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(!!socket.destroy()));
    socket.on("error", () => resolve(false));
  });
}

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

export async function startServer(
  program: Program,
  scheme: string,
  argsFor: (port: number, folder: string) => string[],
): Promise<Server> {
  ensureInstalled();
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), "oncely-"));
  const args = argsFor(port, folder);
  let child: ChildProcess;
  const start = async (): Promise<void> => {
    const started = spawn(find(program) as string, args, { cwd: folder, stdio: "ignore" });
    child = started;
    running.add(started);
    started.on("exit", () => running.delete(started));
    for (let tries = 0; !(await accepts(port)); tries++) {
      if (!running.has(started) || tries > 1000)
        throw new Error(`Could not start ${program} ${args.join(" ")}`);
      await sleep(20);
    }
  };
  const kill = async (): Promise<void> => {
    if (running.has(child) && child.kill("SIGKILL")) await once(child, "exit");
  };
  await start();
  return {
    url: `${scheme}://127.0.0.1:${port}`,
    port,
    kill,
    restart: () => kill().then(start),
    stop: () => kill().then(() => rmSync(folder, { recursive: true, force: true })),
  };
}

export function startRedis(...more: string[]): Promise<Server> {
  return startServer("redis-server", "redis", (port) => [
    "--port",
    `${port}`,
    "--bind",
    "127.0.0.1",
    "--save",
    "",
    ...more,
  ]);
}

export function startMemcached(...more: string[]): Promise<Server> {
  const user = process.getuid?.() === 0 ? ["-u", "root"] : [];
  return startServer("memcached", "memcached", (port) => [
    "-l",
    "127.0.0.1",
    "-p",
    `${port}`,
    "-m",
    "1024",
    ...user,
    ...more,
  ]);
}

export function startNats(...more: string[]): Promise<Server> {
  return startServer("nats-server", "nats", (port, folder) => [
    "-a",
    "127.0.0.1",
    "-p",
    `${port}`,
    "-js",
    "-sd",
    folder,
    ...more,
  ]);
}

/** A URL for each backend, in the form that `connect` in clients.ts takes. `sqlite` names a folder for database files. */
export type Urls = Record<"redis" | "upstash" | "memcached" | "nats" | "sqlite", string>;

/** One server of each kind. With `ONCELY_TEST_UPSTASH_URL` and `_TOKEN` set, Upstash is that database. */
export async function startAll(): Promise<{ urls: Urls; stop(): Promise<void> }> {
  const [redis, memcached, nats] = await Promise.all([startRedis(), startMemcached(), startNats()]);
  const gateway = await startGateway(redis.url);
  const folder = mkdtempSync(join(tmpdir(), "oncely-"));
  const { ONCELY_TEST_UPSTASH_URL: hosted, ONCELY_TEST_UPSTASH_TOKEN: token } = process.env;
  return {
    urls: {
      redis: redis.url,
      upstash: hosted ? `${hosted}#${token}` : gateway.url,
      memcached: memcached.url,
      nats: nats.url,
      sqlite: `sqlite://${folder}`,
    },
    async stop() {
      await gateway.stop();
      await Promise.all([redis.stop(), memcached.stop(), nats.stop()]);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
