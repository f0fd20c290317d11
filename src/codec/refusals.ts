/** What to tell a user whose value cannot be stored. A codec does not know whose it is, so its caller adds that. */
import { sharedByCopies } from "../core/copies.ts";
import { tagOf } from "../core/kinds.ts";

const ENCODING = "Cannot encode: ";

const remedies = /* @__PURE__ */ sharedByCopies(
  "codec remedies",
  /* @__PURE__ */ new WeakMap<Error, string>(),
);

function remedyFor(value: unknown): string {
  if (typeof value !== "object") return "Leave it out";
  switch (tagOf(value)) {
    case "Response":
      return "Cache its body instead: await response.json() or response.text()";
    case "Blob":
    case "File":
    case "ReadableStream":
      return "Cache its bytes instead: await new Response(value).arrayBuffer()";
    case "Promise":
      return "Await it first";
    default:
      return "Turn it into plain data, or set the codec option to createCodec({ Name: { is, encode, decode } })";
  }
}

/** The error for a value that cannot be printed. */
export function refusalOf(value: unknown, message: string): TypeError {
  const error = new TypeError(message);
  remedies.set(error, remedyFor(value));
  return error;
}

/** One of our codecs' errors as a feature throws it, with its action and the remedy. Any other stays as it is. */
export function restateRefusal(error: unknown, action: string): unknown {
  if (!(error instanceof Error) || !error.message.startsWith(ENCODING)) return error;
  const remedy = remedies.get(error);
  const message = `Cannot ${action}: ${error.message.slice(ENCODING.length)}${remedy ? `. ${remedy}` : ""}`;
  if (error.stack) error.stack = error.stack.replace(error.message, () => message);
  error.message = message;
  return error;
}
