import { expect, test } from "vitest";
import { ipKey } from "../../src/http/mod.ts";

test.each([
  "203.0.113.7",
  " 203.0.113.7\t",
  "203.0.113.7:51234",
  "::ffff:203.0.113.7",
  "::FFFF:CB00:7107",
  "0:0:0:0:0:ffff:cb00:7107",
  "[::ffff:203.0.113.7]:443",
])("%j is its IPv4 address", (address) => {
  expect([ipKey(address), ipKey(address, { prefix: 48 })]).toEqual(["203.0.113.7", "203.0.113.7"]);
});

test.each([
  "2001:db8:0:1::",
  "2001:DB8:0:1:FFFF:FFFF:FFFF:FFFF",
  "2001:0db8:0000:0001:0000:0000:0000:0007",
  "2001:db8::1:2:3:4:5",
  "2001:db8:0:1:0:ffff:203.0.113.7",
  "[2001:db8:0:1::7]",
  "[2001:db8:0:1::7]:443",
  "2001:db8:0:1::7%eth0",
  " [2001:db8:0:1::7%25en0]:80 ",
])("%j is its /64", (address) => {
  expect(ipKey(address)).toBe("2001:db8:0:1::/64");
});

test("other networks have other keys", () => {
  expect(["2001:db8:0:2::7", "::1", "::", "fe80::1%1", "0.0.0.0"].map((address) => ipKey(address))).toEqual([
    "2001:db8:0:2::/64",
    "::/64",
    "::/64",
    "fe80::/64",
    "0.0.0.0",
  ]);
});

test.each([
  [1, "8000::/1"],
  [48, "a001:db8:abcd::/48"],
  [56, "a001:db8:abcd:1200::/56"],
  [61, "a001:db8:abcd:12f8::/61"],
  [128, "a001:db8:abcd:12ff::7/128"],
])("a prefix of %i keeps that many bits", (prefix, key) => {
  expect(ipKey("a001:db8:abcd:12ff::7", { prefix })).toBe(key);
});

test.each([
  undefined,
  null,
  "",
  "unknown",
  "203.0.113.7, 198.51.100.1",
  "fe80::1%eth0,198.51.100.1",
  "203.0.113",
  "203.0.113.256",
  "203.0.113.07",
  "3405803783",
  "2001:db8::/64",
  "2001::db8::1",
  "1:2:3:4:5:6:7",
  "::1]/[",
  "::\n1",
  { address: "203.0.113.7" },
])("%j is refused, with the remedy", (address) => {
  expect(() => ipKey(address as string)).toThrow(/must be one IPv4 or IPv6 address.*X-Forwarded-For/);
});

test.each([0, 129, 64.5, "64"])("the prefix %j is refused", (prefix) => {
  expect(() => ipKey("::1", { prefix: prefix as number })).toThrow("prefix must be an integer from 1 to 128");
});
