// npm run bench [-- topic ...] [-- --write]
// Each topic is a folder whose main.ts exports a function that returns a Report.
import { type Report, toMarkdown } from "./report.ts";

const TOPICS = ["memoize", "locks", "cache", "work"];

const asked = process.argv.slice(2).filter((word) => word !== "--write");
for (const topic of asked.length > 0 ? asked : TOPICS) {
  if (!TOPICS.includes(topic))
    throw new Error(`Unknown topic "${topic}": the topics are ${TOPICS.join(", ")}`);
  const { measure }: { measure(): Promise<Report> } = await import(`./${topic}/main.ts`);
  console.log(`\n## ${topic}\n\n${toMarkdown(await measure())}`);
}
