// The JavaScript of `npm run build`: a file for each entry point, two for the code that they share, and the command.
// A runtime pays for each file that it imports. Nothing is minified, so that a stack reads well without a source map.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { transform } from "esbuild";
import type { Expression, Pattern, SpreadElement } from "estree";
import MagicString from "magic-string";
import { type GetManualChunk, type OutputOptions, type Plugin, type RollupAstNode, rollup } from "rollup";

const entryPoints = Object.values<string>(JSON.parse(readFileSync("deno.json", "utf8")).exports);

const stripTypes: Plugin = {
  name: "strip types",
  transform: (code, sourcefile) =>
    transform(code, { loader: "ts", target: "es2022", sourcemap: true, sourcefile }),
};

/** A user's minifier leaves strings alone, and a server is never sent a script's comments. */
const dropLuaComments: Plugin = {
  name: "drop the comments of Lua",
  transform(code, file) {
    if (!file.endsWith("lua.ts")) return undefined;
    const bare = new MagicString(code).replace(/^ *-- .*\n/gm, "");
    return { code: bare.toString(), map: bare.generateMap({ hires: true }) };
  },
};

/** Whether every bundler can see that an expression has no effect. */
function isPlain(node: Expression | Pattern | SpreadElement | null): boolean {
  switch (node?.type) {
    case "Literal":
    case "Identifier":
    case "FunctionExpression":
    case "ArrowFunctionExpression":
    case "ClassExpression":
      return true;
    case "ArrayExpression":
      return node.elements.every(isPlain);
    case "ObjectExpression":
      return node.properties.every((each) => "value" in each && !each.computed && isPlain(each.value));
    case "CallExpression":
    case "NewExpression":
      // Rollup gives `annotations` to a call that is marked as pure already.
      return "annotations" in node && node.arguments.every(isPlain);
    default:
      return false;
  }
}

/**
 * A user's bundler drops a whole file that nothing uses, but within a file only what it can prove to have no effect,
 * which a call or a template is not. So this marks the value of every top-level variable as safe to drop.
 */
const markValuesPure: Plugin = {
  name: "mark top-level values as pure",
  transform(code) {
    const marked = new MagicString(code);
    for (const statement of this.parse(code).body) {
      const node = statement.type === "ExportNamedDeclaration" ? statement.declaration : statement;
      if (node?.type !== "VariableDeclaration") continue;
      for (const { init } of node.declarations) {
        if (!init || isPlain(init)) continue;
        const { start, end } = init as RollupAstNode<Expression>;
        marked.appendLeft(start, "/* @__PURE__ */ (() => (").appendRight(end, "))()");
      }
    }
    return { code: marked.toString(), map: marked.generateMap({ hires: true }) };
  },
};

/** Adapters share a file apart from the core, so that importing only "oncely" runs none of their code. */
const sharedChunk: GetManualChunk = (id, { getModuleInfo }) => {
  const users = new Set([id]);
  for (const user of users) for (const importer of getModuleInfo(user)?.importers ?? []) users.add(importer);
  if (entryPoints.filter((file) => users.has(resolve(file))).length < 2) return undefined;
  return users.has(resolve("mod.ts")) ? "core" : "adapters/shared";
};

const output: OutputOptions = {
  generatedCode: "es2015",
  sourcemap: true,
  // The package has the sources themselves.
  sourcemapExcludeSources: true,
};

function onwarn({ message }: { message: string }): never {
  throw new Error(message);
}

const build = await rollup({
  input: Object.fromEntries(entryPoints.map((file) => [file.slice("./".length, -".ts".length), file])),
  plugins: [dropLuaComments, stripTypes, markValuesPure],
  onwarn,
});
const chunks: OutputOptions = { ...output, manualChunks: sharedChunk, chunkFileNames: "[name].js" };
await build.write({ ...chunks, format: "es", dir: "dist" });
await build.write({ ...chunks, format: "cjs", dir: "dist/commonjs", esModule: true });
await build.close();

/** The command is built apart, on the built entry points, so that none of it is in a file that users import. */
const useEntryPoints: Plugin = {
  name: "use the built entry points",
  resolveId(source, importer = "") {
    const file = entryPoints.find((each) => resolve(each) === resolve(importer, "..", source));
    return file && { id: file.replace(/\.ts$/, ".js"), external: true };
  },
};

const command = await rollup({
  input: "src/cli/main.ts",
  external: /^node:/,
  makeAbsoluteExternalsRelative: false,
  plugins: [useEntryPoints, stripTypes],
  onwarn,
});
await command.write({ ...output, format: "es", file: "dist/cli.js", banner: "#!/usr/bin/env node" });
await command.close();
