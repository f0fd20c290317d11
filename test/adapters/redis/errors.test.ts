import { expect, test } from "vitest";
import { hasServerCode } from "../../../adapters/redis/errors.ts";

const REPLY = "NOSCRIPT No matching script. Please use EVAL.";

test.each([
  ["as the server sent it", new Error(REPLY)],
  ["under a code of the client's own", Object.assign(new Error(REPLY), { code: "ERR_REDIS_SERVER_ERROR" })],
  ["behind the client's words", new Error(`Command 12 [ evalsha ] failed: ${REPLY}`)],
  ["as a code alone", Object.assign(new Error("No matching script"), { code: "NOSCRIPT" })],
  [
    "as the cause of a cause",
    new Error("traced", { cause: new Error("retried", { cause: new Error(REPLY) }) }),
  ],
  ["thrown as text", REPLY],
])("a server's code is found %s", (_, error) => expect(hasServerCode(error, "NOSCRIPT")).toBe(true));

const circular = new Error("again");
circular.cause = circular;

test.each([
  ["another error", new Error("READONLY You can't write against a read only replica.")],
  ["a longer word", new Error("ERR NOSCRIPTING")],
  ["an error that is its own cause", circular],
  ["an object without a message", Object.create(null)],
  ["nothing", undefined],
])("a server's code is not found in %s", (_, error) => expect(hasServerCode(error, "NOSCRIPT")).toBe(false));
