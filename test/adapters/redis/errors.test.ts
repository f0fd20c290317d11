import { expect, test } from "vitest";
import { hasServerCode } from "../../../adapters/redis/errors.ts";
import { reasonFor } from "../../../adapters/redis/refusals.ts";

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
  ["behind a word in capitals", new Error(`EVALSHA "abc" failed: ${REPLY}`)],
])("a server's code is found %s", (_, error) => expect(hasServerCode(error, "NOSCRIPT")).toBe(true));

const circular = new Error("again");
circular.cause = circular;

test.each([
  ["another error", new Error("READONLY You can't write against a read only replica.")],
  [
    "a user's key",
    new Error("NOPERM User app has no permissions to access the 'oncely:{a: NOSCRIPT b}' key"),
  ],
  ["a key that a wrapper quotes", new Error("GET oncely:{a: NOSCRIPT b} timed out")],
  ["a prefix", new Error("ERR unknown command 'SET', with args beginning with: 'a: NOSCRIPT b{key}'")],
  ["the middle of a sentence", new Error("Gave up after NOSCRIPT and a timeout")],
  ["a longer word", new Error("ERR NOSCRIPTING")],
  ["an error that is its own cause", circular],
  ["an object without a message", Object.create(null)],
  ["nothing", undefined],
])("a server's code is not found in %s", (_, error) => expect(hasServerCode(error, "NOSCRIPT")).toBe(false));

const ON_6_2 = "ERR Error running script (call to f_0c6697dd): @user_script:2: ";
const SOURCE = '\nlocal time = redis.call("TIME")';

test.each([
  [`${ON_6_2}@user_script: 2: -OOM command not allowed when used memory > 'maxmemory'.`, "(OOM)"],
  [`${ON_6_2}WRONGTYPE Operation against a key holding the wrong kind of value`, "(WRONGTYPE)"],
  [`${ON_6_2}@user_script: 2: The user executing the script can't run this command`, "TIME command (NOPERM)"],
  ["ERR ACL failure in script: User u has no permissions to run the 'time' command", "TIME command (NOPERM)"],
  [
    "ERR ACL failure in script: No permissions to access a key script: on @user_script:1.",
    "scripts (NOPERM)",
  ],
])("another version's wording is understood: %s", (reply, why) => {
  expect(reasonFor(new Error(reply), SOURCE)?.why).toContain(why);
});
