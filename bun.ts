/**
 * What Bun gets for `import "oncely"`: all of mod.ts, and a way to async context on Bun before 1.2.6, which
 * lacks `process.getBuiltinModule`. It is a file apart because `import.meta` is a syntax error for tools
 * that turn the other runtimes' build into CommonJS.
 *
 * @module
 */
import { type BuiltinLoader, setFallbackLoader } from "./src/support/async-context.ts";

export * from "./mod.ts";

setFallbackLoader((name) => (import.meta as ImportMeta & { require: BuiltinLoader }).require(name));
