import { show } from "../core/checks.ts";
import { CycleError, LimitError } from "../core/errors.ts";
import type { Site } from "../store/monitor.ts";
import type { Store } from "../store/store.ts";
import type { Router } from "./gate/route.ts";
import type { LockKind } from "./kind.ts";
import type { LockSettings } from "./options.ts";
import { trackRuns } from "./reentrancy.ts";

/** Everything that defines one lock object. */
export interface LockSpec extends Site {
  /** As the user gave it. */
  store: Store;
  router: Router;
  /** The key in the store. */
  key: string;
  /** The key that the user gave. */
  name: string;
  kind: LockKind;
  settings: LockSettings;
  /** Gives the lock to take in place of this one, if there is one. `action` is for its errors. */
  findParent?(action: string): Promise<LockSpec | undefined>;
}

const MAX_PARENTS = 1000;

/** The lock that stands for `spec`: the last of its parents, with each nearer lock's settings over its own. */
export async function findRoot(spec: LockSpec): Promise<LockSpec> {
  const path = [spec];
  let root = spec;
  while (root.findParent) {
    const action = `find the root of lock ${show(spec.name)}`;
    const parent = await root.findParent(action);
    if (!parent) break;
    const isCycle = path.some(({ store, key }) => store === parent.store && key === parent.key);
    path.push(parent);
    if (isCycle) throw new CycleError(`Cannot ${action}: ${path.map(({ name }) => show(name)).join(" -> ")}`);
    if (path.length > MAX_PARENTS) throw new LimitError(`Cannot ${action}: over ${MAX_PARENTS} parents`);
    root = { ...parent, settings: { ...parent.settings, ...root.settings } };
    if (root.settings.reentrant) trackRuns(root.store, action);
  }
  return root;
}
