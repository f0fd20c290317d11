// Bun takes the sources for `require` as for `import`, whether or not the package has been built.
import assert from "node:assert/strict";
import { createLock } from "oncely";

assert.match(require.resolve("oncely"), /mod\.ts$/);
assert.equal(require("oncely").createLock, createLock);
console.log("done");
