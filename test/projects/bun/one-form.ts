// Bun takes one file for `require` as for `import`. The argument is how its path ends.
import assert from "node:assert/strict";
import { createLock } from "oncely";

const file = require.resolve("oncely");
assert.ok(file.endsWith(String(process.argv[2])), file);
assert.equal(require("oncely").createLock, createLock);
console.log("done");
