// Visits every situation that clients can bring a gate into, nearest first, and checks each one and each step.
import { WHOLE } from "../../../src/lock/gate/requests.ts";
import { compile, type Edit } from "../library.ts";
import {
  deliveries,
  recordKey,
  type Scenario,
  type Situation,
  situationKey,
  start,
  tick,
  viewsAfter,
  viewsAfterNotices,
} from "./model.ts";
import {
  checkCapacity,
  checkFence,
  checkHandOver,
  checkNews,
  checkOrder,
  checkProgress,
  checkRoom,
  type Flaw,
  fencesOf,
  type Gate,
  lineAfter,
} from "./rules.ts";

const whole = { weight: WHOLE, limit: WHOLE };
const reader = { weight: 1, limit: WHOLE };

export const locks: Record<"mutex" | "semaphore" | "read-write", Pick<Scenario, "demands" | "capacity">> = {
  mutex: { demands: [whole, whole, whole], capacity: WHOLE },
  semaphore: { demands: [1, 2, 2].map((weight) => ({ weight, limit: 3 })), capacity: 3 },
  "read-write": { demands: [reader, reader, whole], capacity: WHOLE },
};

export interface Exploration {
  situations: number;
  steps: number;
  /** The first that was found, with a shortest way to it. */
  flaw?: Flaw & { path: string[] };
}

/** How a situation was first reached. */
interface Path {
  move: unknown;
  from: Path | undefined;
}

export async function loadGate(edit?: Edit): Promise<Gate> {
  const load = await compile<{ gate: Gate }>(edit, "src/lock/gate/machine.ts");
  const { exports, enter } = load({});
  enter();
  return exports.gate;
}

/** The gate as it is after a slow turn, and in the hands of release 0.2.0: it grants nothing directly. */
export function loadReservingGate(): Promise<Gate> {
  return loadGate({ file: "src/lock/gate/machine.ts", from: "wasQuick && ", to: "false && " });
}

function movesOf(path: Path | undefined): string[] {
  return path ? [...movesOf(path.from), JSON.stringify(path.move)] : [];
}

/** With `beside`, each request may meet either machine. */
export function explore(machine: Gate, scenario: Scenario, beside?: Gate): Exploration {
  const visited = new Set<string>();
  const recordsWithProgress = new Set<string>();
  let frontier: { situation: Situation; path: Path | undefined }[] = [];
  let steps = 0;

  const reach = (situation: Situation, move: unknown, from: Path | undefined): void => {
    const { size } = visited;
    if (visited.add(situationKey(situation, scenario)).size > size)
      frontier.push({ situation, path: { move, from } });
  };
  const failing = (flaw: Flaw, path: Path | undefined): Exploration => ({
    situations: visited.size,
    steps,
    flaw: { ...flaw, path: movesOf(path) },
  });
  const checkSituation = (situation: Situation): Flaw | undefined => {
    const { size } = recordsWithProgress;
    const isNewRecord = recordsWithProgress.add(recordKey(situation, scenario)).size > size;
    return (
      checkCapacity(situation, scenario) ??
      (isNewRecord ? checkProgress(machine, situation, scenario) : undefined)
    );
  };

  reach(start(scenario), "start", undefined);
  while (frontier.length > 0) {
    const level = frontier;
    frontier = [];
    for (const { situation: before, path } of level) {
      const wrong = checkSituation(before);
      if (wrong) return failing(wrong, path);

      const { time } = before;
      reach(tick(before), "tick", path);
      // A store may drop the record as soon as the machine no longer needs it, and may keep it for longer.
      if (before.record && machine.keepUntil(before.record) <= time - (scenario.isBlurred ? 1 : 0))
        reach({ ...before, record: undefined }, "the record expires", path);

      const clocks = [{ earliest: time, latest: time }];
      if (scenario.isBlurred)
        clocks.push({ earliest: time - 1, latest: time }, { earliest: time, latest: time + 1 });
      const ways = clocks.flatMap((now) =>
        (beside ? [machine, beside] : [machine]).map((gate) => ({ now, gate })),
      );
      for (const { client, request } of deliveries(before, scenario)) {
        for (const { now, gate } of ways) {
          steps++;
          const { state: record, result } = gate.step(before.record, now, request);
          const { answer, reserved } = result;
          const step = { before, now, request, record, answer, reserved };
          const move = { now, request, answer, reserved };
          const flaw =
            checkFence(step) ??
            checkOrder(step) ??
            checkNews(step) ??
            checkRoom(step, scenario) ??
            checkHandOver(step, scenario);
          if (flaw) return failing(flaw, { move, from: path });

          const highestFence = Math.max(before.highestFence, ...fencesOf(step).map(({ fence }) => fence));
          const line = lineAfter(step, scenario);
          const view = client === undefined ? undefined : before.views[client];
          const answered =
            client === undefined || !view
              ? [before.views]
              : viewsAfter(view, request, answer, time).map((next) => before.views.with(client, next));
          for (const views of answered.flatMap((each) => viewsAfterNotices(each, reserved, time)))
            reach({ time, record, views, highestFence, line }, move, path);
        }
      }
    }
  }
  return { situations: visited.size, steps };
}
