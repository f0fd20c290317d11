/** What a cache or a map stores for a value that has a schema: nothing that the schema strips. */
import { kindOf } from "../core/kinds.ts";
import { type Codec, createCodec, decodeWith } from "./codec.ts";
import { prunedLike, prunedTo } from "./pruning.ts";
import { type StandardSchema, validate } from "./schema.ts";

export interface StoredForm {
  text: string;
  /** What a read of `text` gives. */
  value: unknown;
  /** Whether the schema makes something else of its own output, as one with a transform may. */
  changesOwnOutput: boolean;
}

function tryToEncode(codec: Codec, value: unknown): string | undefined {
  try {
    return codec.encode(value);
  } catch {
    return undefined;
  }
}

/** Prints all that can be seen of an instance of any class. It refuses one that shows nothing. */
const instanceCodec = /* @__PURE__ */ createCodec({
  instance: {
    is: (value) => !kindOf(value),
    encode(value) {
      const fields = Object.entries(value).filter(([, field]) => typeof field !== "function");
      if (fields.length === 0 && value.toString === Object.prototype.toString)
        throw new TypeError("It is opaque");
      return [String(value), fields];
    },
    decode: (data) => data,
  },
});

/** Equal for equal outputs, which the codec may refuse, or store only in part. Nothing if that cannot be told. */
function comparableTextOf(codec: Codec, output: unknown): string | undefined {
  const texts = [tryToEncode(codec, output), tryToEncode(instanceCodec, output)];
  return texts.some((text) => text !== undefined) ? texts.join("\n") : undefined;
}

/**
 * Rejects if the value that `text` encodes fails the schema. Every read goes through the schema again, so this gives
 * the first of these from which a read gets the same output: that output, the value without what the schema has
 * stripped, or the value as it is.
 */
export async function storedForm(
  { codec, schema }: { codec: Codec; schema: StandardSchema<unknown> },
  text: string,
  action: string,
): Promise<StoredForm> {
  const read = async (stored: string): Promise<unknown> =>
    validate(schema, decodeWith(codec, stored, action), action);
  const output = await read(text);
  const outputText = tryToEncode(codec, output);
  if (outputText === text) return { text, value: output, changesOwnOutput: false };

  const comparable = comparableTextOf(codec, output);
  const asOutput = async (candidate: string | undefined): Promise<StoredForm | undefined> => {
    if (candidate === undefined || comparable === undefined) return undefined;
    const [reading] = await Promise.allSettled([read(candidate)]);
    if (reading.status === "rejected" || comparableTextOf(codec, reading.value) !== comparable)
      return undefined;
    return { text: candidate, value: reading.value, changesOwnOutput: candidate !== outputText };
  };
  const stable = await asOutput(outputText);
  if (stable) return stable;

  // Looking at the output reads the parts of the input that the schema has passed through.
  const readAll = async (input: unknown): Promise<unknown> =>
    comparableTextOf(codec, await validate(schema, input, action));
  const used = await prunedTo(codec.decode(text), readAll);
  const pruned =
    (await asOutput(tryToEncode(codec, prunedLike(used, output)))) ??
    (await asOutput(tryToEncode(codec, used)));
  return pruned ?? { text, value: output, changesOwnOutput: true };
}
