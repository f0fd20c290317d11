/**
 * Running a timer's work outside every caller's async context.
 *
 * A timer runs in the `AsyncLocalStorage` context of whoever set it. One that serves many callers would show
 * them all the first one's tenant, trace or transaction. No runtime has a call that leaves every context, so
 * this holds on to the one in which oncely was loaded.
 */
import { workCanVanish } from "./flight.ts";
import { shedContext } from "./shed-context.ts";

/** Calls `action`, now or in a microtask. `action` must not throw. */
type Runner = (action: () => void) => void;

interface Provider {
  AsyncLocalStorage?: { snapshot(): Runner };
}

interface Host extends Provider {
  process?: { getBuiltinModule?(name: string): Provider | undefined };
}

/** A `then` callback runs in the context of the `then`. So one is always kept waiting, and each sets up the next. */
function byRelay(): Runner {
  const actions: (() => void)[] = [];
  let wake: () => void;
  const run = (): void => {
    wait();
    for (const action of actions.splice(0)) action();
  };
  const wait = (): void => {
    const woken = new Promise<void>((resolve) => {
      wake = resolve;
    });
    shedContext(woken.then(run));
  };
  wait();
  return (action) => {
    actions.push(action);
    wake();
  };
}

/** For where a waiting callback would vanish with its request. Elsewhere the module can take 30 ms to load. */
function bySnapshot(): Runner {
  const host = globalThis as Host;
  let restore: Runner | undefined;
  try {
    const provider = host.AsyncLocalStorage ? host : host.process?.getBuiltinModule?.("node:async_hooks");
    restore = provider?.AsyncLocalStorage?.snapshot();
  } catch {
    // This runtime has no async context to leave.
  }
  return (action) => {
    try {
      if (restore) return restore(action);
    } catch {
      // oncely was loaded inside a request, and workerd keeps that snapshot from the others.
    }
    action();
  };
}

function createRunner(): Runner {
  return workCanVanish() ? bySnapshot() : byRelay();
}

export const outsideAnyContext: Runner = /* @__PURE__ */ createRunner();
