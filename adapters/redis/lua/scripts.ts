import { askingFirst } from "./eviction.ts";
import { gateScript } from "./gate.ts";
import { keyScripts } from "./keys.ts";
import { throttleScript } from "./throttle.ts";
import { workScripts } from "./work.ts";

/**
 * Every script by name. A script touches only its `KEYS`, takes users' text only through `ARGV`, and replies
 * with a flat list of strings.
 */
export const scripts: Readonly<Record<string, string>> = {
  ...keyScripts,
  ...workScripts,
  .../* @__PURE__ */ askingFirst({
    ...workScripts,
    nothing: "\n-- The key only routes the script.\nreturn {}",
  }),
  gate: gateScript,
  throttle: throttleScript,
};
