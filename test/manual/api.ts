// Reads the public API from the built declarations.
import { readFileSync } from "node:fs";
import ts from "../runtimes/typescript.ts";

export interface Api {
  /** Each entry point's names, then every declaration that they reach, without comments. */
  text: string;
  /** The exports whose doc comment has no example. */
  undocumented: string[];
}

export function readApi(): Api {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
  const entries = Object.entries<{ types?: string }>(exports).flatMap(([path, { types }]) =>
    types ? [[path, types] as const] : [],
  );
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ESNext, types: [] },
  );
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const resolve = (symbol: ts.Symbol): ts.Symbol =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const printed = new Map<ts.Symbol, string>();

  const reach = (symbol: ts.Symbol): void => {
    const statements = (symbol.declarations ?? [])
      .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
      .filter(
        (node) =>
          node.parent && ts.isSourceFile(node.parent) && !node.parent.fileName.includes("node_modules"),
      );
    if (statements.length === 0 || printed.has(symbol)) return;
    const texts = statements.map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()),
    );
    printed.set(symbol, texts.join("\n").replace(/^(export )?(declare )?/gm, ""));
    const visit = (node: ts.Node): void => {
      const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
      if (named) reach(resolve(named));
      node.forEachChild(visit);
    };
    statements.forEach(visit);
  };

  const undocumented: string[] = [];
  const lists = entries.map(([path, file]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as ts.SourceFile) as ts.Symbol;
    const names = checker.getExportsOfModule(module).map((exported) => {
      const symbol = resolve(exported);
      reach(symbol);
      const comments = symbol.declarations?.map((node) =>
        (ts.isVariableDeclaration(node) ? node.parent.parent : node).getFullText(),
      );
      if (!comments?.some((text) => /@example\s+\* ```ts/.test(text))) undocumented.push(exported.name);
      return `  ${exported.name}`;
    });
    return [`oncely${path.slice(1)}`, ...names.sort()].join("\n");
  });
  const declarations = [...printed]
    .sort(([a, x], [b, y]) => (a.name + x < b.name + y ? -1 : 1))
    .map(([, text]) => text);
  return { text: `${[...lists, ...declarations].join("\n\n")}\n`, undocumented };
}
