/** Loads a client from the project in the current folder, wherever oncely itself is installed. */
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { UsageError } from "../exit.ts";

/** Resolves to nothing if the project does not have it. `parent` is for a dependency of one of its packages. */
export async function load<Exports>(name: string, parent?: string): Promise<Exports | undefined> {
  let file: string;
  try {
    const project = createRequire(resolve("package.json"));
    file = (parent ? createRequire(project.resolve(parent)) : project).resolve(name);
  } catch (error) {
    if ((error as { code?: string }).code === "MODULE_NOT_FOUND") return undefined;
    throw error;
  }
  const module = await import(pathToFileURL(file).href);
  return module.default ?? module;
}

export function noClient(kind: string, install: string): UsageError {
  return new UsageError(
    `This folder's project has no client for ${kind}. Run oncely in your project, or install one: ${install}`,
  );
}
