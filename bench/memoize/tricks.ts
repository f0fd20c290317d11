// The tricks of the hit path. Each is taken away by an edit to the source as it is bundled.
import { readFile } from "node:fs/promises";
import type { Plugin } from "esbuild";

export interface Trick {
  title: string;
  /** The shape that it is for. */
  shape: string;
  /** Under src/memo. */
  file: string;
  edits: [text: string, replacement: string][];
}

export const tricks: Trick[] = [
  {
    title: "A hit path, beside the one definition of a call",
    shape: "one string",
    file: "memo.ts",
    edits: [["needsMore ? NO_ERA : this.#era", "NO_ERA"]],
  },
  {
    title: "A field for the value that has no keys",
    shape: "no argument",
    file: "table/table.ts",
    edits: [["this.valueWithoutKeys = value;", ";"]],
  },
  {
    title: "A function of its own for a memo without `max` or `ttl`",
    shape: "one integer",
    file: "hit-path.ts",
    edits: [["? forLastingValues : forSlots", "? forSlots : forSlots"]],
  },
  {
    title: "The slow path out of line",
    shape: "one integer",
    file: "hit-path.ts",
    edits: [
      ["begin.bind(undefined, memo, undefined)", "(self, ...args) => begin(memo, undefined, self, ...args)"],
      ["finish.bind(undefined)", "finish"],
    ],
  },
  {
    title: "Small integers in an array",
    shape: "one integer",
    file: "table/key-map.ts",
    edits: [["INDEX_BITS = 0x3fffffff", "INDEX_BITS = 0"]],
  },
  {
    title: "An object's value straight in the WeakMap",
    shape: "one object",
    file: "hit-path.ts",
    edits: [["memo.weakValues?.get(key as object)", "memo.get([key])?.value"]],
  },
  {
    title: "Several arguments with no array made",
    shape: "three mixed arguments",
    file: "hit-path.ts",
    edits: [["?? forManyParameters", "?? forOtherKeys"]],
  },
  {
    title: "Sorted property names remembered",
    shape: "a fresh options object, by value",
    file: "by-value/layouts.ts",
    edits: [["if (step.layout) return step.layout;\n  size += names.length;", ""]],
  },
  {
    title: "The latest step tried first",
    shape: "a fresh options object, by value",
    file: "by-value/layouts.ts",
    edits: [["step.latest?.name === name", "false"]],
  },
  {
    title: "A miss that takes over the oldest slot",
    shape: "a miss that evicts",
    file: "hit-path.ts",
    edits: [["&& evict)", "&& false)"]],
  },
];

/** It throws if the source has moved on, so that a row never compares the code with itself. */
export function without({ title, file, edits }: Trick): Plugin {
  return {
    name: "without a trick",
    setup(build) {
      let wasEdited = false;
      build.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        if (!path.replaceAll("\\", "/").endsWith(`/src/memo/${file}`)) return undefined;
        let contents = await readFile(path, "utf8");
        for (const [text, replacement] of edits) {
          if (!contents.includes(text)) throw new Error(`${file} no longer has ${JSON.stringify(text)}`);
          contents = contents.replaceAll(text, replacement);
        }
        wasEdited = true;
        return { contents, loader: "ts" };
      });
      build.onEnd(() => (wasEdited ? null : { errors: [{ text: `No ${file} to edit for: ${title}` }] }));
    },
  };
}
