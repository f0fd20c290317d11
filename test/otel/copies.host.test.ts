// The store, the features and oncely/otel may each come from a bundle of its own.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import * as imported from "../../mod.ts";
import { EVERY_CALL, useEveryFeature } from "./fixtures/every-feature.ts";
import { CALLS, createSdk, REQUESTS } from "./fixtures/sdk.ts";

function requireBundleOf(entry: string) {
  const folder = mkdtempSync(join(tmpdir(), "oncely-"));
  const file = join(folder, "copy.cjs");
  const flags = ["--bundle", "--minify", "--format=cjs", "--target=es2022", "--log-level=error"];
  try {
    execFileSync("node_modules/.bin/esbuild", [entry, ...flags, `--outfile=${file}`]);
    return createRequire(import.meta.url)(file);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

const required: typeof imported = requireBundleOf("mod.ts");
const { instrument } = requireBundleOf("src/otel/mod.ts");

function ownStoreOver(store: imported.Store): imported.Store {
  const { oncelyMonitor, oncelyTraits, ...own } = store;
  return own;
}

test.each([
  ["its own store", required, (store: imported.Store) => store],
  ["another copy's store", imported, (store: imported.Store) => store],
  ["a user's store", imported, ownStoreOver],
])("a copy's features on %s report each call and each request once", async (_, maker, wrap) => {
  const { meter, counts } = createSdk();
  let writes = 0;
  const onEvent = ({ feature, operation }: imported.StoreEvent) =>
    feature === "map" && operation === "write" && writes++;
  const store = wrap(maker.memoryStore({ onEvent }));
  instrument(store, { meter });
  await useEveryFeature(required, store);
  expect(await counts(CALLS)).toEqual(EVERY_CALL);
  expect((await counts(REQUESTS))["map a:b write"]).toBe(writes);
});

test("a minifier does not change an error's type", async () => {
  const { meter, counts } = createSdk();
  const store = required.memoryStore();
  instrument(store, { meter });
  await required
    .createSemaphore(store, "k", { limit: 0 })
    .acquire({ timeout: 0 })
    .catch(() => {});
  expect(await counts(CALLS)).toEqual({ "lock acquire LockTimeoutError": 1 });
});
