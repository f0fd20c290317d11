// npm run bench [-- topic ...] [-- --write]
// Each topic is a folder whose main.ts exports a function that returns a Report.
import { publish } from "./publish.ts";
import { type Report, toMarkdown } from "./report.ts";

const TOPICS = [
  "memoize",
  "costs",
  "distance",
  "locks",
  "overhead",
  "cache",
  "work",
  "throttle",
  "postgres",
  "soak",
  "load",
  "size",
  "import",
];

const words = process.argv.slice(2);
const asked = words.filter((word) => word !== "--write");
const unknown = asked.find((topic) => !TOPICS.includes(topic));
if (unknown) throw new Error(`Unknown topic "${unknown}": the topics are ${TOPICS.join(", ")}`);
if (words.includes("--write") && process.env.ONCELY_BENCH_ONLY)
  throw new Error("--write needs whole tables: unset ONCELY_BENCH_ONLY");

for (const topic of asked.length > 0 ? asked : TOPICS) {
  const { measure }: { measure(): Promise<Report> } = await import(`./${topic}/main.ts`);
  const report = await measure();
  console.log(`\n## ${topic}\n\n${toMarkdown(report)}`);
  if (words.includes("--write")) publish(topic, report);
}
