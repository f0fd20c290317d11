// A process's view of the store, through a network that delays, drops, duplicates and reorders.
import type { Store, Subscriber } from "../../mod.ts";
import type { Server } from "./server.ts";
import type { Process } from "./world.ts";

export interface Weather {
  /** The chance of each kind of fault, per message. 0 once the faults stop. */
  faultRate: number;
  /** How far the store's clock bounds may be from the truth. */
  clockBlur: number;
  hasNotifications: boolean;
}

/** No request arrives later than this after it was first sent. The receipts' horizon is 5 s. */
const LONGEST_DELAY = 4000;

export function storeOver(process: Process, server: Server, weather: Weather): Store {
  const { world } = process;
  const { random } = world;
  const happens = (): boolean => random() < weather.faultRate;
  const delay = (): number => (happens() ? (random() * LONGEST_DELAY) / 3 : 1 + random() * 15);

  const remote =
    <Args extends unknown[], Result>(operation: (...args: Args) => Result) =>
    (...args: Args): Promise<Result> =>
      new Promise((resolve, reject) => {
        // A lost message is sometimes noticed, and sometimes only silence.
        const lose = (): unknown =>
          random() < 0.7 && process.after(delay(), () => reject(new Error("ECONNRESET")));
        const send = (mayResend: boolean): void => {
          if (happens()) return void lose();
          world.after(delay(), () => {
            const result = operation(...args);
            if (!happens()) process.after(delay(), resolve, result);
            else if (mayResend && random() < 0.6) world.after(delay(), () => send(false));
            else lose();
          });
        };
        if (happens()) world.after(random() * LONGEST_DELAY, () => operation(...args));
        // The caller hears of a failure, and the request is still on its way.
        if (happens()) process.after(1, () => reject(new Error("ETIMEDOUT")));
        send(true);
      });

  const subscribe = async (channel: string, { onMessage, onLost }: Subscriber): Promise<() => void> => {
    let isOver = false;
    const hear = (message: string): void => {
      if (!happens()) process.after(delay(), () => isOver || onMessage(message));
      else if (random() < 0.3) {
        unsubscribe();
        process.after(delay(), onLost);
      }
    };
    await remote(() => {})();
    const leave = server.subscribe(channel, hear);
    const unsubscribe = (): void => {
      isOver = true;
      leave();
    };
    return unsubscribe;
  };

  const askTime = remote(server.now);

  return {
    get: remote(server.get),
    set: remote(server.set),
    delete: remote(server.delete),
    setNX: remote(server.setNX),
    compareAndSwap: remote(server.compareAndSwap),
    compareAndDelete: remote(server.compareAndDelete),
    expire: remote(server.expire),
    // As in the adapters, the clock is mostly known without a request.
    async now() {
      const time = random() < 0.05 ? await askTime() : server.now();
      return {
        earliest: time - random() * weather.clockBlur,
        latest: time + random() * weather.clockBlur,
      };
    },
    ...(weather.hasNotifications && { publish: remote(server.publish), subscribe }),
  };
}
