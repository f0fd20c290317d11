import { expect, test } from "vitest";
import { gate } from "../../../src/lock/gate/machine.ts";

const at = (time: number) => ({ earliest: time, latest: time });

test("under maxHold, a grant that a resend got lasts as long as its holder, who counts from that resend, thinks", () => {
  const request = { op: "acquire", token: "a", weight: 1, limit: 1, ttl: 1000, maxHold: 1000 };
  const first = gate.step(undefined, at(5000), request);
  const resent = gate.step(first.state, at(5300), request);
  expect(resent.result.answer).toEqual(first.result.answer);
  expect(resent.state.holders).toMatchObject([{ deadline: 6300 }]);
});
