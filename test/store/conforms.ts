import { test } from "vitest";
import { storeConformance } from "../../src/testing/mod.ts";
import type { Backend } from "../harness/backends.ts";

/** Registers the conformance suite, run over two clients of the backend. */
export function conforms(backend: Backend): void {
  const stores = backend.fleet(2);
  let calls = 0;
  for (const { name, run } of storeConformance(() => stores[calls++ % 2])) test(name, run);
}
