import { expect, onTestFinished, test } from "vitest";
import { createJob, UnsupportedError } from "../../../mod.ts";
import { unused } from "../../cache/fixtures/caches.ts";
import { connect } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { startRedis } from "../../fixtures/servers.ts";

test("a job on a Redis that evicts is refused before it takes its lock", async () => {
  const redis = await startRedis("--maxmemory", "50mb", "--maxmemory-policy", "volatile-lru");
  onTestFinished(() => redis.stop());
  const { store, close } = await connect(redis.url);
  onTestFinished(close);
  await expect(createJob(store(), "j").run("k", unused)).rejects.toThrow(UnsupportedError);
  expect(`${await ask(redis, "INFO", "persistence")}`).toContain("rdb_changes_since_last_save:0\r");
  expect((await createJob(store({ allowEviction: true }), "j").run("k", () => {})).status).toBe("done");
});
