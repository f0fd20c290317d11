export type { CodecClass } from "./classes.ts";
export { type Codec, createCodec, defaultCodec, rawCodec } from "./codec.ts";
export type { StandardSchema } from "./schema.ts";
