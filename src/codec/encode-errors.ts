/** What to tell a user whose value cannot be stored. A codec does not know whose it is, so its caller adds that. */
import { LimitError } from "../core/errors.ts";
import { tagOf } from "../core/kinds.ts";

const ENCODE_PREFIX = "Cannot encode: ";

/** The field of an error that has its remedy. It is the same symbol in every copy of oncely. */
const REMEDY = /* @__PURE__ */ Symbol.for("oncely.remedy");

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
export function encodeError(value: unknown, message: string): TypeError {
  return Object.defineProperty(new TypeError(message), REMEDY, { value: remedyFor(value) });
}

/** For one of our codecs' errors, a new one that has the feature's action and the remedy. Any other stays as it is. */
export function withAction(error: unknown, action: string): unknown {
  const isOurKind = error instanceof TypeError || error instanceof LimitError;
  if (!isOurKind || !error.message.startsWith(ENCODE_PREFIX)) return error;
  const remedy: string | undefined = Reflect.get(error, REMEDY);
  const message = `Cannot ${action}: ${error.message.slice(ENCODE_PREFIX.length)}${remedy ? `. ${remedy}` : ""}`;
  return error instanceof LimitError ? new LimitError(message) : new TypeError(message);
}
