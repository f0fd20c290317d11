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
    edits: [["needsSlowPath ? NO_EPOCH : this.#epoch", "NO_EPOCH"]],
  },
  {
    title: "A function of its own for each kind of memo",
    shape: "one integer",
    file: "hit-path/functions.ts",
    edits: [["if (keysAreArguments(settings))", "if (false)"]],
  },
  {
    title: "Integers near 0 in an array",
    shape: "one integer",
    file: "table/key-map.ts",
    edits: [["key >>> 0 < Math.max(this.small.length, MAX_SPARSENESS * (this.size + 4))", "false"]],
  },
  {
    title: "Other integers in a hash table",
    shape: "one integer, scattered up to a billion",
    file: "table/key-map.ts",
    edits: [["if (this.cells[at + 1] !== undefined) this.#addOther", "if (true) this.#addOther"]],
  },
  {
    title: "Three arguments with no array made",
    shape: "three mixed arguments",
    file: "hit-path/functions.ts",
    edits: [["fn.length === 3", "false"]],
  },
  {
    title: "The values for two arguments in an index of their own",
    shape: "two arguments",
    file: "hit-path/pairs.ts",
    edits: [["memo.table.pairs?.get(a)?.get(b)", "memo.table.get([a, b])?.value"]],
  },
  {
    title: "Sorted property names remembered",
    shape: "a fresh options object, by value",
    file: "by-value/layouts.ts",
    edits: [
      ["node.layout ?? layOut(node)", "layOut(node)"],
      ["size += names.length;", ""],
    ],
  },
  {
    title: "The latest step tried first",
    shape: "a fresh options object, by value",
    file: "by-value/layouts.ts",
    edits: [["node.latest.name === name", "false"]],
  },
  {
    title: "A miss that takes over the oldest slot",
    shape: "a miss that evicts",
    file: "hit-path/slots.ts",
    edits: [['dispose || typeof ttl !== "number" ? undefined : max', "undefined"]],
  },
  {
    title: "A plain value stored with no entry made",
    shape: "a program: edit distance, by recursion",
    file: "store.ts",
    edits: [["memo.putValue(args, value)", "false"]],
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
