export { type Codec, defaultCodec, rawCodec } from "./codec.ts";
