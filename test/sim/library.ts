/**
 * Loads the real library once for all simulated processes, and still gives each a state of its own.
 *
 * A copy of the library for each process would be simpler, but no copy lives long enough to be optimised. So only
 * the bundle's functions and classes are shared. Every other top-level variable, and each global through which
 * the library knows time and chance, becomes a field of the process that is running:
 *
 *     let issued = 0;                   function boot() { own.issued = 0; }
 *     const next = () => issued++;      const next = () => own.issued++;
 */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build, transform } from "esbuild";
import { parseAst } from "vite";
import type * as oncely from "./exports.ts";

/** What a process brings to the library. */
export interface Globals {
  setTimeout: unknown;
  clearTimeout: unknown;
  performance: { now(): number };
  wallClock(): number;
  random(): number;
  crypto: { getRandomValues(bytes: Uint8Array): Uint8Array };
}

/** The library as one process has it. */
export interface Instance<Exports = typeof oncely> {
  exports: Exports;
  /** Makes this the process that is running, until another is entered. */
  enter(): void;
}

/** Starts the library afresh. It does not change which process is running. */
export type Library<Exports = typeof oncely> = (globals: Partial<Globals>) => Instance<Exports>;

/** A change to one source file. */
export interface Edit {
  file: string;
  from: string;
  to: string;
}

const GLOBALS = ["setTimeout", "clearTimeout", "performance", "wallClock", "random", "crypto", "globalThis"];

/** The host's globals, without the symbols under which copies of the library in one program share state. */
const builtins: object = Object.fromEntries(
  Object.entries(Object.getOwnPropertyDescriptors(globalThis)).map(([name, { value }]) => [name, value]),
);

const inProject = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** One file of the project and all that it imports, as the text of a module. */
export async function bundle(entry: string, edit?: Edit): Promise<string> {
  const edited = edit && readFileSync(inProject(edit.file), "utf8");
  if (edit && !edited?.includes(edit.from)) throw new Error(`${edit.file} no longer has: ${edit.from}`);
  const { outputFiles } = await build({
    entryPoints: [inProject(entry)],
    bundle: true,
    write: false,
    format: "esm",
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
  return outputFiles.map(({ text }) => text).join("");
}

type Statement = ReturnType<typeof parseAst>["body"][number];
type Initialiser = Extract<Statement, { type: "VariableDeclaration" }>["declarations"][number]["init"];

/** Whether a value is only code. A class is not if it has a static field that could hold something. */
function isCode(value: Initialiser): boolean {
  if (value?.type !== "ClassExpression") return value?.type === "ArrowFunctionExpression";
  return value.body.body.every(
    (member) =>
      member.type === "MethodDefinition" ||
      (member.type === "PropertyDefinition" && (!member.static || member.value?.type === "Literal")),
  );
}

/** Sorts the top level of a bundle into what processes share and what each has for itself. */
function split(source: string): { shared: string[]; own: Map<string, string>; exported: string[] } {
  const textOf = (node: object): string => source.slice(Reflect.get(node, "start"), Reflect.get(node, "end"));
  const shared: string[] = [];
  const own = new Map<string, string>();
  const exported: string[] = [];
  for (const statement of parseAst(source).body) {
    if (statement.type === "FunctionDeclaration") shared.push(textOf(statement));
    else if (statement.type === "ExportNamedDeclaration") {
      for (const each of statement.specifiers)
        exported.push(`${textOf(each.exported)}: ${textOf(each.local)}`);
    } else if (statement.type === "VariableDeclaration") {
      for (const { id, init } of statement.declarations) {
        const [name, value] = [textOf(id), init ? textOf(init) : "undefined"];
        // Whatever is shared is frozen, so that a write to it throws.
        if (isCode(init)) shared.push(`const ${name} = ${value}; Object.freeze(${name});`);
        else own.set(name, value);
      }
    } else throw new Error(`Cannot tell whether processes may share: ${textOf(statement).slice(0, 80)}`);
  }
  return { shared, own, exported };
}

export async function compile<Exports = typeof oncely>(
  edit?: Edit,
  entry = "test/sim/exports.ts",
): Promise<Library<Exports>> {
  const { shared, own, exported } = split(await bundle(entry, edit));
  const variables = [...GLOBALS, ...own.keys()];
  const assignments = [...own].map(([name, value]) => `${name} = ${value};`);
  const { code } = await transform(
    [...shared, "function $boot() {", ...assignments, `return { ${exported} }; }`].join("\n"),
    { define: Object.fromEntries(variables.map((name) => [name, `$own.${name}`])) },
  );
  return new Function(
    "builtins",
    `"use strict";
    let $own;
    // The library logs the faults that have no caller, and a simulation is made of faults.
    const console = { error() {} };
    ${code}
    return (globals) => {
      const running = $own;
      const own = { ${variables.map((name) => `${name}: undefined`)} };
      $own = Object.assign(own, globals, { globalThis: Object.create(builtins) });
      const exports = $boot();
      $own = running;
      return { exports, enter() { $own = own; } };
    };`,
  )(builtins);
}
