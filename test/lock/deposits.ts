import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import type { Runtime } from "../../scripts/runtimes.ts";
import { runtimeFor, startChild } from "../harness/processes.ts";

/** Has one process per entry deposit 20 times at once, and checks the balance and the order of the fences. */
export async function expectNoLostUpdate(processes: { url: string; runtime?: Runtime }[]): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "oncely-"));
  const job = { prefix: crypto.randomUUID(), file: join(folder, "balance"), deposits: 20 };
  writeFileSync(job.file, "0");
  const children = processes.map(({ url, runtime = runtimeFor(url) }) =>
    startChild(new URL("./depositor.ts", import.meta.url), { ...job, url }, runtime),
  );
  await Promise.all(children.map((child) => child.waitFor((message) => message === "ready")));
  for (const child of children) child.send("go");
  await Promise.all(children.map((child) => child.ended));

  expect(readFileSync(job.file, "utf8")).toBe(`${20 * processes.length}`);
  const turns = children.flatMap((child) => child.messages.slice(1)).sort((a, b) => a.fence - b.fence);
  expect(turns.map(({ balance }) => balance)).toEqual([...turns.keys()]);
  rmSync(folder, { recursive: true });
}
