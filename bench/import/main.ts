import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { commands, type Runtime } from "../../scripts/runtimes.ts";
import { startGateway } from "../../test/fixtures/gateway.ts";
import { addPackage } from "../../test/fixtures/package.ts";
import { startRedis } from "../../test/fixtures/servers.ts";
import { interleave, median, type Report, times } from "../report.ts";
import { CONTENDERS, type Form, program } from "./programs.ts";

const ROUNDS = 21;
const ROWS: [label: string, runtime: Runtime, form: Form][] = [
  ["Node", "node", "import"],
  ["Node", "node", "require"],
  ["Node 24", "node24", "import"],
  ["Bun", "bun", "import"],
];

const method = `
A new process loads the built package with no bundler, and makes one \`take\` on Upstash. Another does the same with
@upstash/ratelimit. Both have already loaded @upstash/redis and sent a request, so the client's own start is left out.
The server is a Redis behind a gateway on loopback. The figures are medians of ${ROUNDS} alternating rounds, and the ratio is
the median of each round's.`;

async function compare(project: string, url: string, runtime: Runtime, form: Form): Promise<string[]> {
  const [command, ...args] = commands[runtime];
  const timer = (name: keyof typeof CONTENDERS): (() => Promise<number>) => {
    const file = join(project, `${name}.${form === "import" ? "mjs" : "cjs"}`);
    writeFileSync(file, program(CONTENDERS[name], form));
    return async () =>
      Number((await promisify(execFile)(command, [...args, file, ...url.split("#")])).stdout);
  };
  const contenders = { ours: timer("ours"), theirs: timer("theirs") };
  // The server learns the scripts, and the system caches the files.
  await interleave(contenders, 1);
  const { ours = [], theirs = [] } = await interleave(contenders, ROUNDS);
  const ratio = median(ours.map((each, round) => each / Number(theirs[round])));
  return [median(ours).toFixed(1), median(theirs).toFixed(1), times(ratio)];
}

export async function measure(): Promise<Report> {
  const redis = await startRedis();
  const gateway = await startGateway(redis.url);
  const project = mkdtempSync(join(tmpdir(), "oncely-"));
  try {
    addPackage(project);
    const peers = fileURLToPath(new URL("../node_modules/@upstash", import.meta.url));
    symlinkSync(peers, join(project, "node_modules/@upstash"));
    const rows: string[][] = [];
    for (const [label, runtime, form] of ROWS) {
      rows.push([label, `\`${form}\``, ...(await compare(project, gateway.url, runtime, form))]);
    }
    const head = ["runtime", "loaded by", "oncely", "@upstash/ratelimit", "ratio"];
    const title = "Milliseconds of CPU to load and make a first call (less is better)";
    return { method, tables: [{ title, head, rows }], ratios: [] };
  } finally {
    rmSync(project, { recursive: true });
    await gateway.stop();
    await redis.stop();
  }
}
