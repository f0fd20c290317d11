import { execFileSync } from "node:child_process";
import type { Redis } from "ioredis";

const taskset = (...args: string[]): string => execFileSync("taskset", args, { encoding: "utf8" });

/** Confines every thread of this process and of the server to the last core that this process may use. */
export async function pinWith(redis: Redis): Promise<void> {
  const core = taskset("-cp", `${process.pid}`).match(/(\d+)\s*$/)?.[1];
  const server = (await redis.info("server")).match(/process_id:(\d+)/)?.[1];
  for (const pid of [process.pid, server]) taskset("-acp", `${core}`, `${pid}`);
}
