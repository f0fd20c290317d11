// The timed loop of every race between caches.
export type Fetch = (key: string, load: () => Promise<unknown>) => Promise<unknown>;

/** About 250 bytes of JSON. */
export const VALUE = {
  id: 4211,
  name: "Ada Lovelace",
  email: "ada@example.com",
  roles: ["admin", "author"],
  address: { street: "12 St James's Square", city: "London", postcode: "SW1Y 4JH" },
  bio: "Wrote the first published algorithm meant for a machine.",
  isActive: true,
};

export const KEYS = Array.from({ length: 1024 }, (_, at) => `user:${at}`);

const mustHit = (): never => {
  throw new Error("A hit called its loader");
};

/** Hits per second, from `width` loops that never ask for the same key at once. */
export async function rate(fetch: Fetch, width: number, ms: number, stride: number): Promise<number> {
  const started = performance.now();
  let count = 0;
  const loop = async (): Promise<void> => {
    while (performance.now() - started < ms) {
      for (let step = 0; step < stride; step++) await fetch(KEYS[count++ & 1023] as string, mustHit);
    }
  };
  await Promise.all(Array.from({ length: width }, loop));
  return (count * 1000) / (performance.now() - started);
}
