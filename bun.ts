/**
 * What Bun gets for `import "oncely"`: all of mod.ts, and a way to async context on Bun before 1.2.6, which
 * lacks `process.getBuiltinModule`. It is a file apart because other runtimes' bundlers warn of this `require`.
 *
 * @module
 */
import { type BuiltinLoader, setFallbackLoader } from "./src/core/async-context.ts";

export * from "./mod.ts";

/** Bun has it in ES modules too. Its twin on `import.meta` would break a CommonJS or bytecode bundle. */
declare const require: BuiltinLoader;

setFallbackLoader((name) => require(name));
