import { createCache, createLock, type Store } from "oncely";

export const PAGES = 4;

export interface Task {
  job: "pages" | "deposits";
  usesOncely: boolean;
  origin: string;
  times: number;
}

/** Does one job `times` over, all at once. */
export async function perform(store: Store, { job, usesOncely, origin, times }: Task): Promise<void> {
  const cache = createCache<string>(store, "pages", { ttl: "1m" });
  const lock = createLock(store, "balance");
  const get = async (path: string): Promise<string> => (await fetch(origin + path)).text();

  const readPage = async (at: number): Promise<void> => {
    const path = `/pages/${at % PAGES}`;
    const page = await (usesOncely ? cache.fetch(path, () => get(path)) : get(path));
    if (page !== `the page at ${path}`) throw new Error(`Got the wrong page for ${path}`);
  };
  const addOne = async (): Promise<void> => {
    const balance = Number(await get("/balance"));
    await (await fetch(`${origin}/balance`, { method: "PUT", body: `${balance + 1}` })).text();
  };
  const deposit = (): Promise<void> => (usesOncely ? lock.run(addOne) : addOne());

  await Promise.all(Array.from({ length: times }, (_, at) => (job === "pages" ? readPage(at) : deposit())));
}
