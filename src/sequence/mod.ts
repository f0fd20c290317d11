export { createSequence, type Sequence, type SequenceOptions } from "./sequence.ts";
