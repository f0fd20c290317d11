// The programs that are timed. They are text, as they must run unbundled and load nothing else.

export type Form = "import" | "require";

interface Contender {
  /** What it takes from each module. */
  modules: Record<string, string>;
  /** An expression that tells whether a first call on `redis` was allowed. */
  call: string;
}

export const CONTENDERS: Record<"ours" | "theirs", Contender> = {
  ours: {
    modules: { oncely: "createThrottle", "oncely/upstash": "upstashStore" },
    call: '(await createThrottle(upstashStore(redis), "api", { count: 1000, period: "1s" }).take("key")).allowed',
  },
  theirs: {
    modules: { "@upstash/ratelimit": "Ratelimit" },
    call: '(await new Ratelimit({ redis, limiter: Ratelimit.tokenBucket(1000, "1 s", 1000) }).limit("key")).success',
  },
};

/** Long enough for the runtime's other threads to finish compiling its `fetch`, which would count as CPU. */
const SETTLE_MS = 250;

/** It takes the gateway's URL and token as arguments, and prints milliseconds of CPU. */
export function program({ modules, call }: Contender, form: Form): string {
  const load = (name: string): string => `${form === "import" ? "await " : ""}${form}("${name}")`;
  const loads = Object.entries(modules).map(([name, taken]) => `const { ${taken} } = ${load(name)};`);
  return `(async () => {
    const { Redis } = ${load("@upstash/redis")};
    const redis = new Redis({ url: process.argv[2], token: process.argv[3] });
    await redis.ping();
    await new Promise((resolve) => setTimeout(resolve, ${SETTLE_MS}));

    const before = process.cpuUsage();
    ${loads.join("\n")}
    if (!${call}) throw new Error("The first call was refused");
    const { user, system } = process.cpuUsage(before);
    console.log(String((user + system) / 1000));
    process.exit();
  })();`;
}
