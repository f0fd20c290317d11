/** The built-in objects that are no plain data, but whose content can be read, and changes while they stay the same. */
import { classOf, type Kind } from "../../core/kinds.ts";

function tagOn(value: object): Kind {
  return (value as { [Symbol.toStringTag]: Kind })[Symbol.toStringTag];
}

/** The content of such an object as plain data, or `undefined` for any other object. */
export function contentOf(value: object): unknown {
  const tag = tagOn(value);
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (tag === "ArrayBuffer" || tag === "SharedArrayBuffer") {
    // One that has been transferred is empty, and can have no view.
    return (value as ArrayBuffer).byteLength && new Uint8Array(value as ArrayBuffer);
  }
  if (tag === "Headers" || tag === "FormData") return [...(value as Iterable<unknown>)];
  return tag === "URL" || tag === "URLSearchParams" ? `${value}` : undefined;
}

/** The class of one that matches by content alone, and that its class can copy. A subclass may hide state. */
export function copyableKindOf(value: object): Kind | undefined {
  const tag = tagOn(value);
  const isCopyable = tag === "URL" || tag === "URLSearchParams" || tag === "Headers";
  return isCopyable && Object.getPrototypeOf(value) === classOf(tag)?.prototype ? tag : undefined;
}
