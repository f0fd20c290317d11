// The oncely command, from the installed tarball, on servers of its own.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { commands, type Runtime } from "../../scripts/runtimes.ts";
import { connect } from "../fixtures/clients.ts";
import { ask, startRedisCluster } from "../fixtures/clusters.ts";
import { startPgBouncer, startPostgres } from "../fixtures/postgres.ts";
import { type Child, runtimeFor, startChild } from "../fixtures/processes.ts";
import { freePort, type Server, startNats, startRedis } from "../fixtures/servers.ts";
import { contentsOf } from "./fixtures/command/contents.ts";
import {
  type Client,
  type How,
  type Installed,
  install,
  type Outcome,
} from "./fixtures/command/installed.ts";

vi.setConfig({ maxConcurrency: 3 });

let oncely: Installed;
let postgres: Server;
beforeAll(async () => {
  [oncely, postgres] = await Promise.all([install(), startPostgres("fsync=off")]);
});
afterAll(async () => {
  await postgres.stop();
  oncely.remove();
});

type Kind = "redis" | "postgres" | "nats" | "sqlite";
type Finish = (cleanUp: () => Promise<void>) => void;

async function sql(url: string, text: string): Promise<void> {
  const { client, close } = await connect(url);
  await client.query(text).finally(close);
}

async function stoppedAtEnd<T extends { stop(): Promise<unknown> }>(
  starting: Promise<T>,
  finish: Finish,
): Promise<T> {
  const server = await starting;
  finish(async () => void (await server.stop()));
  return server;
}

let made = 0;

/** The URL of a server, a database or a file that no other test uses. */
async function emptyStore(kind: Kind, finish: Finish): Promise<string> {
  const name = `store${++made}`;
  if (kind === "redis")
    return (await stoppedAtEnd(startRedis("--maxmemory-policy", "allkeys-lru"), finish)).url;
  if (kind === "nats") return (await stoppedAtEnd(startNats(), finish)).url;
  if (kind === "postgres") {
    await sql(postgres.url, `CREATE DATABASE ${name}`);
    return postgres.url.replace(/postgres$/, name);
  }
  mkdirSync(join(oncely.folder, name));
  return `sqlite://${join(oncely.folder, name, "app.db")}`;
}

async function runProgram(
  url: string,
  more: { options?: object; keys?: string[]; waits?: true } = {},
): Promise<Child> {
  const script = new URL("./fixtures/command/program.ts", import.meta.url);
  const child = startChild(script, { url, ...more }, runtimeFor(url));
  await (more.waits ? child.waitFor((message) => message === "ready") : child.ended);
  return child;
}

async function busyStore(
  kind: Kind,
  finish: Finish,
  more?: Parameters<typeof runProgram>[1],
): Promise<string> {
  const url = await emptyStore(kind, finish);
  const child = await runProgram(url, more);
  finish(async () => child.signal("SIGKILL"));
  return url;
}

function jsonOf({ code, stdout, stderr }: Outcome, expected = 0) {
  expect(code, stderr).toBe(expected);
  return JSON.parse(stdout);
}

const cellsOf = (stdout: string): string[][] =>
  stdout
    .trimEnd()
    .split("\n")
    .map((line) => line.split(/ {2,}/));
const keysOf = (outcome: Outcome): string[] => jsonOf(outcome).map(({ key }) => key);
const HELD = ["invoice:42", "mail", "report"];
const SINCE = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:]{8}Z \(\d.* ago\)$/);
const AN_HOUR = expect.stringMatching(/^(1h|5\dm)/);

const USUAL: Record<Kind, How> = {
  redis: { client: "ioredis" },
  postgres: { client: "pg" },
  nats: { client: "nats" },
  sqlite: { runtime: "node24" },
};
const KINDS = Object.keys(USUAL) as Kind[];

const CLIENTS: [Kind, Client, Runtime][] = [
  ["redis", "ioredis", "node"],
  ["redis", "ioredis", "bun"],
  ["redis", "redis", "node"],
  ["redis", "redis", "bun"],
  ["redis", "redis 4", "node"],
  ["postgres", "pg", "node"],
  ["postgres", "pg", "bun"],
  ["postgres", "postgres", "node"],
  ["postgres", "postgres", "bun"],
  ["postgres", "postgres 3", "node"],
  ["nats", "nats", "node"],
  ["nats", "nats", "bun"],
  ["nats", "@nats-io", "node"],
  ["nats", "@nats-io", "bun"],
  ["sqlite", "none", "node24"],
  ["sqlite", "none", "bun"],
];

test.concurrent.for(CLIENTS)(
  "on %s, with %s under %s, it lists without a change, releases and interrupts",
  async ([kind, client, runtime], { onTestFinished }) => {
    const url = await busyStore(kind, onTestFinished);
    const run = (...args: string[]) => oncely.run([url, "--json", ...args], { client, runtime });
    const before = await contentsOf(url);
    expect(keysOf(await run("locks"))).toEqual(HELD);
    expect(jsonOf(await run("running"))).toMatchObject([
      { feature: "job", name: "both", key: "7", state: "running", owner: "web-1" },
      { feature: "job", name: "mirror", key: "repo", state: "running", owner: "web-1" },
      { feature: "once", name: "a:b%", key: "order:7", state: "running", owner: "web-1" },
      { feature: "once", name: "both", key: "7", state: "running", owner: "web-1" },
      { feature: "once", name: "crashed", key: "1", state: "interrupted", owner: "web-1" },
    ]);
    expect(await contentsOf(url)).toEqual(before);

    expect(jsonOf(await run("release", "report"))).toMatchObject({
      released: true,
      holders: [{ owner: "web-1" }],
    });
    expect(jsonOf(await run("interrupt", "a:b%", "order:7"))).toMatchObject({
      interrupted: true,
      feature: "once",
    });
    expect(await contentsOf(url)).not.toEqual(before);
  },
);

describe.concurrent.each(KINDS)("on %s", (kind) => {
  test("show reads each feature, and changes nothing", async ({ onTestFinished }) => {
    const url = await busyStore(kind, onTestFinished, { options: { prefix: "shop:" } });
    const show = async (...args: string[]) =>
      jsonOf(await oncely.run([url, "show", ...args, "--json", "--prefix", "shop:"], USUAL[kind]));
    const before = await contentsOf(url);
    expect(await show("lock", "mail")).toMatchObject({ holders: [{ owner: "web-1" }, { owner: "web-2" }] });
    expect(await show("once", "a:b%", "done")).toEqual({ state: "done", attempts: 1 });
    expect(await show("job", "mirror", "repo")).toMatchObject({ state: "running", owner: "web-1" });
    expect(await show("cache", "users", "7")).toMatchObject({ state: "fresh", tags: ["team:1"] });
    expect(await show("throttle", "api", "ada", "--count=10", "--period=1h")).toMatchObject({ remaining: 7 });
    expect(await contentsOf(url)).toEqual(before);
  });

  test("an empty store has nothing to find, and no command creates anything", async ({ onTestFinished }) => {
    const url = await emptyStore(kind, onTestFinished);
    if (kind === "sqlite") writeFileSync(new URL(url).pathname, "");
    const run = (...args: string[]) => oncely.run([url, ...args], USUAL[kind]);
    const before = await contentsOf(url);
    const locks = await run("locks", "--json");
    expect(jsonOf(locks)).toEqual([]);
    expect(locks.stderr).toContain("--prefix");
    expect(locks.stderr).toMatch(
      { redis: /"oncely:"/, postgres: /--table/, nats: /--bucket/, sqlite: /no table/ }[kind],
    );
    expect(await run("release", "report")).toMatchObject({ code: 1, stdout: "" });
    expect(await run("interrupt", "job", "mirror", "repo")).toMatchObject({ code: 1, stdout: "" });
    expect(await contentsOf(url)).toEqual(before);
  });
});

describe.concurrent("mending", () => {
  test("the tables show who holds and who waits, and a release hands the lock on", async ({
    onTestFinished,
  }) => {
    const url = await busyStore("redis", onTestFinished, { waits: true });
    const run = (...args: string[]) => oncely.run([url, ...args], USUAL.redis);
    expect(cellsOf((await run("locks")).stdout)).toEqual([
      ["KEY", "OWNER", "SINCE", "TIME LEFT", "WAITERS"],
      ["invoice:42", "web-1", SINCE, AN_HOUR, "0"],
      ["mail", "web-1", SINCE, AN_HOUR, "0"],
      ["mail", "web-2", SINCE, AN_HOUR, "0"],
      ["report", "web-1", SINCE, AN_HOUR, "1"],
    ]);
    expect(cellsOf((await run("show", "lock", "report")).stdout).map((row) => row.slice(0, 4))).toEqual([
      ["ROLE", "OWNER", "SINCE", "TIME LEFT"],
      ["holder", "web-1", SINCE, AN_HOUR],
      ["waiter", "web-3", SINCE, "-"],
    ]);
    expect((await run("release", "report")).stdout).toMatch(/^Released "report" from web-1\./);
    expect(jsonOf(await run("show", "lock", "report", "--json")).holders).toMatchObject([{ owner: "web-3" }]);
  });

  test("interrupt asks which is meant where a once and a job share a name and key", async ({
    onTestFinished,
  }) => {
    const url = await busyStore("redis", onTestFinished);
    const run = (...args: string[]) => oncely.run([url, ...args], USUAL.redis);
    expect(await run("interrupt", "both", "7")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("Say which"),
    });
    expect((await run("interrupt", "job", "both", "7")).stdout).toMatch(
      /^Interrupted attempt 1 of job "both" for "7" on web-1/,
    );
    expect((await run("interrupt", "both", "7")).code).toBe(2);
    expect((await run("interrupt", "job", "both", "7")).code).toBe(1);
    expect(cellsOf((await run("running")).stdout).filter(([, name]) => name === "both")).toEqual([
      ["job", "both", "7", "interrupted", "1", "web-1", SINCE],
      ["once", "both", "7", "running", "1", "web-1", SINCE],
    ]);
    expect(await run("show", "once", "both", "8")).toMatchObject({
      code: 1,
      stdout: "state     idle\nattempts  0\n",
    });
  });

  test("a corrupt record is reported, and hides no other", async ({ onTestFinished }) => {
    const url = await busyStore("redis", onTestFinished);
    await ask({ port: Number(new URL(url).port) } as Server, "SET", "oncely:{lock:bad}", "nonsense");
    const outcome = await oncely.run([url, "locks", "--json"], USUAL.redis);
    expect(jsonOf(outcome, 3)).toHaveLength(3);
    expect(outcome.stderr).toMatch(/"lock:bad".*corrupt/);
  });

  test("it takes the URL from the environment, and does not guess before a write", async ({
    onTestFinished,
  }) => {
    const url = await busyStore("redis", onTestFinished);
    const run = (env: How["env"], ...args: string[]) => oncely.run(args, { client: "ioredis", env });
    const several = { REDIS_URL: ` ${url}\n`, DATABASE_URL: postgres.url, NATS_URL: "" };
    const read = await run(several, "locks", "--json");
    expect(keysOf(read)).toEqual(HELD);
    expect(read.stderr).toBe(
      `oncely: Using Redis at ${new URL(url).host}, from REDIS_URL and not DATABASE_URL\n`,
    );
    expect(await run(several, "release", "report")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("will not guess"),
    });
    expect((await run({ REDIS_URL: url }, "", "release", "report")).code).toBe(2);
    expect((await run({ ...several, ONCELY_URL: url }, "release", "report")).code).toBe(0);
  });
});

describe.concurrent("servers as they are set up", () => {
  test("Postgres: a read-only role reads, and no command mends a table's grants or takes its name", async ({
    onTestFinished,
  }) => {
    const url = await busyStore("postgres", onTestFinished);
    await sql(
      url,
      `DROP TYPE public.oncely; COMMENT ON TABLE oncely.oncely IS NULL; GRANT SELECT ON oncely.oncely TO PUBLIC;
      CREATE ROLE reader LOGIN; GRANT USAGE ON SCHEMA oncely TO reader`,
    );
    const asReader = url.replace("postgres@", "reader@");
    const before = await contentsOf(url);
    expect(keysOf(await oncely.run([url, "locks", "--json"], USUAL.postgres))).toEqual(HELD);
    expect(keysOf(await oncely.run([asReader, "locks", "--json"], USUAL.postgres))).toEqual(HELD);
    expect(keysOf(await oncely.run([asReader, "running", "--json"], USUAL.postgres))).toHaveLength(5);
    expect(await oncely.run([asReader, "release", "report"], USUAL.postgres)).toMatchObject({
      code: 3,
      stderr: expect.stringContaining("denied a permission"),
    });
    expect(await contentsOf(url)).toEqual(before);
  });

  test("Postgres: --table, and a URL as Prisma has it, with its password in the query, behind PgBouncer", async ({
    onTestFinished,
  }) => {
    const direct = await busyStore("postgres", onTestFinished, { options: { table: "public.locks" } });
    const { port } = await stoppedAtEnd(startPgBouncer(postgres.url, "p@ss"), onTestFinished);
    const url = `postgresql://postgres@127.0.0.1:${port}${new URL(direct).pathname}?schema=public&password=p%40ss`;
    for (const client of ["pg", "postgres", "postgres 3"] as const)
      expect(keysOf(await oncely.run([url, "locks", "--json", "--table", "locks"], { client }))).toEqual(
        HELD,
      );
  });

  test("Postgres: a URL with its host in the query, or with several hosts", async ({ onTestFinished }) => {
    const { host, port, pathname } = new URL(await busyStore("postgres", onTestFinished));
    const urls = {
      pg: `postgres://postgres@${pathname}?host=127.0.0.1&port=${port}`,
      postgres: `postgres://postgres@${host},${host}${pathname}?application_name=ada@web`,
    };
    for (const [client, url] of Object.entries(urls))
      expect(keysOf(await oncely.run([url, "locks", "--json"], { client }))).toEqual(HELD);
  });

  test("Redis: a read-only user reads a numbered database, and is denied nothing", async ({
    onTestFinished,
  }) => {
    const server = await stoppedAtEnd(startRedis(), onTestFinished);
    await runProgram(`${server.url}/3`);
    await ask(
      server,
      "ACL",
      "SETUSER",
      "reader",
      "on",
      ">p@ss",
      "~*",
      "+@read",
      "+@scripting",
      "+@connection",
      "+time",
      "+info",
    );
    const url = `redis://reader:p%40ss@127.0.0.1:${server.port}`;
    for (const client of ["ioredis", "redis"] as const) {
      expect(keysOf(await oncely.run([`${url}/3`, "locks", "--json"], { client }))).toEqual(HELD);
      expect(await oncely.run([`${url}/99`, "locks"], { client })).toMatchObject({
        code: 3,
        stderr: expect.stringContaining("out of range"),
      });
    }
    expect(await ask(server, "ACL", "LOG")).toEqual([]);
  });

  test("Redis: the URL of one node gives the whole cluster", async ({ onTestFinished }) => {
    const { url } = await stoppedAtEnd(startRedisCluster(), onTestFinished);
    await runProgram(`io${url.replace(":", "+cluster:")}`);
    for (const client of ["ioredis", "redis"] as const)
      expect(keysOf(await oncely.run([url, "running", "--json"], { client }))).toHaveLength(5);
  });

  test("NATS: a read-only user reads a --bucket, by the server's clock", async ({ onTestFinished }) => {
    const config = join(oncely.folder, "nats.conf");
    const subjects = [
      "$JS.API.STREAM.INFO.KV_shop",
      "$JS.API.STREAM.MSG.GET.KV_shop",
      "$SYS.REQ.ACCOUNT.PING.STATZ",
    ];
    const users = [
      { user: "app", password: "a" },
      { user: "reader", password: "r", permissions: { publish: subjects, subscribe: "_INBOX.>" } },
    ];
    writeFileSync(config, `no_auth_user: app\nauthorization: ${JSON.stringify({ users }, undefined, 2)}`);
    const { url } = await stoppedAtEnd(startNats("-c", config), onTestFinished);
    await runProgram(`${url}/shop`);
    const env = { NODE_OPTIONS: "--import=data:text/javascript,Date.now=()=>4e12" };
    const args = [url.replace("//", "//reader:r@"), "locks", "--json", "--bucket", "shop"];
    for (const client of ["nats", "@nats-io"] as const)
      expect(keysOf(await oncely.run(args, { client, env }))).toEqual(HELD);
  });

  test.for(["node24", "bun"] as const)(
    "SQLite under %s: a missing file stays so, and a closed one gets no journal",
    async (runtime, { onTestFinished }) => {
      const url = await emptyStore("sqlite", onTestFinished);
      const path = new URL(url).pathname;
      expect(await oncely.run([path, "release", "report"], { runtime })).toMatchObject({
        code: 3,
        stderr: expect.stringContaining("no SQLite file"),
      });
      expect(existsSync(path)).toBe(false);

      await runProgram(url);
      expect((await oncely.run([`file:${path}`, "release", "report"], { runtime })).code).toBe(0);
      const before = await contentsOf(url);
      expect(before).toHaveLength(1);
      expect(keysOf(await oncely.run([path, "locks", "--json"], { runtime }))).toEqual([
        "invoice:42",
        "mail",
      ]);
      expect(await contentsOf(url)).toEqual(before);
    },
  );
});

describe.concurrent("what it prints", () => {
  const SECRET = "hunter2";
  const expectNoSecret = ({ code, stdout, stderr }: Outcome, expected: number, words: RegExp): void => {
    expect(stdout + stderr).not.toContain(SECRET);
    expect(stderr).toMatch(words);
    expect(code).toBe(expected);
  };

  test.for<[string[], RegExp]>([
    [[`redis://app:${SECRET}@127.0.0.1`], /command is missing/],
    [[`redsi://app:${SECRET}@127.0.0.1`, "locks"], /does not start with redis:/],
    [[`app:${SECRET}@127.0.0.1:6379`, "locks"], /does not start with redis:/],
    [[`host=127.0.0.1 password=${SECRET}`, "locks"], /does not start with redis:/],
    [[`redis://app:${SECRET}/x@127.0.0.1`, "locks"], /does not parse/],
    [[`redis://localhost:1#${SECRET}@127.0.0.1`, "locks"], /does not parse/],
    [[`redis://app:${SECRET}%@127.0.0.1`, "locks"], /does not parse/],
    [["release", `redis://app:${SECRET}@127.0.0.1`], /URL goes first/],
    [["locks", "--prefix", `postgres://127.0.0.1?password=${SECRET}`], /URL goes first/],
    [["locks", `--url=redis://app:${SECRET}@127.0.0.1`], /--url is unknown/],
    [["locks", `--redis://app:${SECRET}@127.0.0.1`], /An option is unknown/],
    [["release", `-${SECRET}`], /put -- before it/],
    [["locks", "--prefix"], /--prefix needs a value/],
    [["locks"], /ONCELY_URL/],
    [["release", "two", "words"], /in quotes/],
    [["show", "throttle", "api", "ada"], /--count 100/],
    [["show", "throttle", "api", "ada", "--count=1", "--period=60"], /needs a unit/],
    [["show", "throttle", "api", "ada", "--count=1", `--period=${SECRET}`], /limit is wrong: period/],
    [[`redis://:${SECRET}@127.0.0.1`, "locks"], /npm install ioredis/],
    [[`postgres://app:${SECRET}@127.0.0.1`, "locks"], /npm install pg/],
    [[`nats://${SECRET}@127.0.0.1`, "locks"], /npm install nats/],
  ])("%j is bad usage", async ([args, words]) => expectNoSecret(await oncely.run(args), 2, words));

  test("a refused login names the cause and no password, and the right one is let in", async ({
    onTestFinished,
  }) => {
    const [redis, bouncer, nats, byToken] = await Promise.all(
      [
        startRedis("--requirepass", "right"),
        startPgBouncer(postgres.url, "right"),
        startNats("--user", "app", "--pass", "right"),
        startNats("--auth", "right"),
      ].map((starting) => stoppedAtEnd(starting, onTestFinished)),
    );
    const logins: [Client, string, RegExp][] = [
      ["ioredis", `redis://:${SECRET}@127.0.0.1:${redis.port}`, /WRONGPASS/],
      ["redis", `redis://127.0.0.1:${redis.port}?password=${SECRET}`, /WRONGPASS/],
      ["pg", `postgres://postgres:${SECRET}@127.0.0.1:${bouncer.port}/postgres`, /authentication failed/],
      [
        "postgres",
        `postgres://postgres:${SECRET}@127.0.0.1:${bouncer.port}/postgres`,
        /authentication failed/,
      ],
      ["nats", `nats://app:${SECRET}@127.0.0.1:${nats.port}`, /Authorization Violation/],
      ["@nats-io", `nats://${SECRET}@127.0.0.1:${byToken.port}`, /Authorization Violation/],
    ];
    for (const [client, url, words] of logins) {
      expectNoSecret(await oncely.run(["locks"], { client, env: { ONCELY_URL: url } }), 3, words);
      expect((await oncely.run([url.replace(SECRET, "right"), "locks"], { client })).code).toBe(0);
    }
  });

  test("a server's error that quotes the password is masked and escaped", async () => {
    const url = `postgres://postgres:${SECRET}@127.0.0.1:${postgres.port}/${SECRET}%1B`;
    expectNoSecret(
      await oncely.run([url, "locks"], USUAL.postgres),
      3,
      /database "\*\*\*\\u001b" does not exist/,
    );
  });

  test.for<[string, Client]>([
    ["redis", "ioredis"],
    ["redis", "redis"],
    ["postgres", "pg"],
    ["postgres", "postgres"],
    ["nats", "nats"],
    ["nats", "@nats-io"],
  ])(
    "%s with %s gives up on a server that is down or silent",
    async ([scheme, client], { onTestFinished }) => {
      const port = await freePort();
      const run = () =>
        oncely.run([`${scheme}://app:${SECRET}@127.0.0.1:${port}`, "locks", "--timeout=1"], { client });
      expectNoSecret(await run(), 3, /^oncely: Cannot open \w+ at 127\.0\.0\.1:\d+: .+\n$/);
      const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(
        port,
        "127.0.0.1",
      );
      onTestFinished(() => void silent.close());
      await once(silent, "listening");
      expectNoSecret(await run(), 3, /no answer in 1 s|timeout/i);
    },
  );

  test("odd keys are escaped, stay aligned, and can be passed back", async ({ onTestFinished }) => {
    const keys = ["-dash", "a\u001b[2J\n\u009b\u202e\0", "back\\u0041 ", "e\u0301", "日本語😀"];
    const shown = [
      "-dash",
      "a\\u001b[2J\\u000a\\u009b\\u202e\\u0000",
      "back\\u005cu0041\\u0020",
      "e\u0301",
      "日本語😀",
    ];
    const url = await busyStore("redis", onTestFinished, { keys: [...keys, `to redis://app:${SECRET}@db`] });
    const run = (...args: string[]) => oncely.run([url, ...args], USUAL.redis);
    const [table, json, ...others] = await Promise.all([
      run("locks"),
      run("locks", "--json"),
      run("show", "cache", "users", "7"),
      run("show", "job", "mirror", "threw"),
    ]);
    for (const outcome of [table, json, ...others]) {
      expectNoSecret(outcome, 0, /^$/);
      expect(outcome.stdout).toContain("\\u009b\\u202e");
      expect(outcome.stdout.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
    expect(keysOf(json)).toEqual(expect.arrayContaining(keys));
    const inColumns = table.stdout
      .replace(/[日本語😀]/gu, "..")
      .replaceAll("\u0301", "")
      .trimEnd()
      .split("\n");
    expect(new Set(inColumns.map((line) => line.search(/SINCE|\d{4}-\d\d-/))).size).toBe(1);
    for (const [at, text] of shown.entries()) {
      expect(cellsOf(table.stdout).map((row) => row.slice(0, 2))).toContainEqual([text, text]);
      expect(jsonOf(await run("--json", "release", "--", text)).key).toBe(keys[at]);
    }
  });

  test("npx runs it, and --help names each command", async () => {
    const { stdout } = await promisify(execFile)("npx", ["--offline", "oncely", "--help"], {
      cwd: oncely.folder,
    });
    for (const command of ["locks", "running", "show", "release", "interrupt"])
      expect(stdout).toContain(`\n  ${command} `);
  });

  test("running prints more than its heap holds, and a closed pipe is no error", async ({
    onTestFinished,
  }) => {
    const url = await busyStore("sqlite", onTestFinished);
    const copies = 25_000;
    const copy = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${copies})
      INSERT INTO oncely SELECT prefix, key || i || hex(zeroblob(1000)), value, expires FROM oncely, n WHERE key = 'once:both:7'`;
    const code = "new (require('node:sqlite').DatabaseSync)(process.argv[1]).exec(process.argv[2])";
    await promisify(execFile)(commands.node24[0], ["-e", code, new URL(url).pathname, copy]);

    const whole = spawn(commands.node24[0], ["--max-old-space-size=40", oncely.bin, url, "running"]);
    const closed = once(whole, "close");
    let lines = 0;
    for await (const text of whole.stdout.setEncoding("utf8")) lines += text.split("\n").length - 1;
    expect([await closed, lines]).toEqual([[0, null], copies + 6]);

    for (const runtime of ["node24", "bun"] as const) {
      const pipeline = [
        'set -o pipefail; "$@" | head -n 1',
        "bash",
        commands[runtime][0],
        oncely.bin,
        url,
        "running",
      ];
      const { stdout, stderr } = await promisify(execFile)("bash", ["-c", ...pipeline]);
      expect([stdout.split(" ")[0], stderr]).toEqual(["FEATURE", ""]);
    }
  });
});
