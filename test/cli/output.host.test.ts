import { expect, test } from "vitest";
import { escaped, unescaped } from "../../src/cli/output/escape.ts";
import { withoutPasswordOf, withoutPasswords } from "../../src/cli/output/passwords.ts";
import { readTarget } from "../../src/cli/target.ts";

const targetOf = (text: string) => readTarget({ text, others: [] });

test.for([
  ["mysql://app:ab/cd+ef@db/x", "mysql://app:***@db/x"],
  ["https://token@git/x", "https://***@git/x"],
  ['{"password":"a \\" b","user":"ada"}', '{"password":***,"user":"ada"}'],
  ['password="hun ter2" host=db', "password=*** host=db"],
  ["--db-password=hunter2", "--db-password=***"],
  ["mysql://bob:2024/x@db", "mysql://bob:***@db"],
  ["https://bob:123#abc@db", "https://bob:***@db"],
  ["bad 'amqp://bob:hunter2...'", "bad 'amqp://bob:***...'"],
  [`password="${"\\a".repeat(60)}`, "password=***"],
  ["PGPASSWORD=hunter2", "PGPASSWORD=***"],
  ['Cannot read "amqp://app:hunt..."', 'Cannot read "amqp://app:***..."'],
])("%s is masked", ([text, masked]) => expect(withoutPasswords(text)).toBe(masked));

test.for(["crawl:https://example.com:8443...x", "https://example.com:8443/@ada"])(
  "the key %s is not",
  (key) => expect(withoutPasswords(key)).toBe(key),
);

test("the URL's password is masked only as a whole word", () => {
  expect(withoutPasswordOf(targetOf("postgres://app:e@db"), 'role "e" does not exist in app%3Ae')).toBe(
    'role "***" does not exist in app%3A***',
  );
});

test("characters that take no room are shown, and can be typed back", () => {
  for (const key of ["v\ufe0f", "v\u034f", "v\u{e0100}", "v\u3164"]) {
    expect(escaped(key)).toMatch(/^v(\\u[0-9a-f]{4})+$/);
    expect(unescaped(escaped(key))).toBe(key);
  }
});

test.for([
  ["postgres://app:secret@/shop?host=/run/postgresql", [""]],
  ["postgres://app:secret@one:5432,[::1]:5433/shop", ["one:5432", "[::1]:5433"]],
  ["postgresql://app:secret@db/shop?application_name=ada@web", ["db"]],
] as const)("%s is read", ([text, hosts]) =>
  expect(targetOf(text)).toMatchObject({ kind: "Postgres", hosts, user: "app", password: "secret" }),
);

test.for([
  "postgres://app:secret",
  "postgres://app:12/ab?a=b@db",
  "nats://tok/en?a=b@db",
  "postgres://app:12/ab@db/shop",
])("%s is refused, as its host would show a password", (text) =>
  expect(() => targetOf(text)).toThrow("does not parse"),
);
