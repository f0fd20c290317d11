/** The names of the classes that hold binary data. */
export const BINARY_CLASS: RegExp =
  /^(Buffer|ArrayBuffer|DataView|(Big)?(Int|Uint)\d+Array|Uint8ClampedArray|Float\d+Array)$/;

/** Few enough to pass as the arguments of one call. */
const CHUNK_BYTES = 8192;

export function toBase64(data: ArrayBuffer | ArrayBufferView): string {
  const bytes = ArrayBuffer.isView(data)
    ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
    : new Uint8Array(data);
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    binary += String.fromCharCode(...bytes.subarray(at, at + CHUNK_BYTES));
  }
  return btoa(binary);
}

/** Makes an instance of a `BINARY_CLASS`. Where there is no `Buffer`, a `Uint8Array` stands in for it. */
export function fromBase64(className: string, text: string): unknown {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  if (className === "ArrayBuffer") return bytes.buffer;
  const Class: Uint8ArrayConstructor = Reflect.get(globalThis, className);
  if (className === "Buffer") return Class?.from(bytes) ?? bytes;
  return new Class(bytes.buffer);
}
