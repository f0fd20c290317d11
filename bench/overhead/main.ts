import { startChild } from "../../test/fixtures/processes.ts";
import type { Report } from "../report.ts";

const method = `
A lock is made, taken and released, over and over, on a stub of ioredis that answers at once. So this is the CPU of the
library alone, without the client's or the server's. Each figure is the median of 25 interleaved rounds of 20,000.`;

export async function measure(): Promise<Report> {
  const child = startChild(new URL("./child.ts", import.meta.url), {});
  await child.ended;
  return { method, ratios: [], tables: child.messages };
}
