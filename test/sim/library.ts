// Loads the real library once per simulated process, so that each has its own state, clocks and timers.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import type * as oncely from "../../mod.ts";

export type Library = (globals: Record<string, unknown>) => typeof oncely;

/** A change to one source file. */
export interface Edit {
  file: string;
  from: string;
  to: string;
}

const inProject = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export async function compile(edit?: Edit): Promise<Library> {
  const edited = edit && readFileSync(inProject(edit.file), "utf8");
  if (edit && !edited?.includes(edit.from)) throw new Error(`${edit.file} no longer has: ${edit.from}`);
  const { outputFiles } = await build({
    entryPoints: [inProject("mod.ts")],
    bundle: true,
    write: false,
    format: "iife",
    globalName: "library",
    target: "es2022",
    define: { "Date.now": "wallClock", "Math.random": "random" },
    plugins: [
      {
        name: "edit",
        setup: (bundler) =>
          bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
            edit && path === inProject(edit.file)
              ? { loader: "ts", contents: edited?.replace(edit.from, edit.to) }
              : undefined,
          ),
      },
    ],
  });
  const globals = "{ setTimeout, clearTimeout, performance, wallClock, random, crypto }";
  return new Function(
    "globals",
    `const ${globals} = globals;\n${outputFiles[0]?.text}\nreturn library;`,
  ) as Library;
}
