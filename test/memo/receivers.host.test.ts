// Workers have no `eval`, so this case of receivers.test.ts stands apart.
import { expect, it } from "vitest";
import { memoize } from "../../mod.ts";

it("gives each object its own result from a function that reaches `this` through eval", () => {
  const profile = memoize(new Function("return eval('th' + 'is.name')") as () => string);
  const [alice, bob] = [{ name: "Alice" }, { name: "Bob" }];
  expect([profile.call(alice), profile.call(bob), profile.call(alice)]).toEqual(["Alice", "Bob", "Alice"]);
  expect(profile.stats()).toMatchObject({ hits: 1, misses: 2 });
});
