/** Text from a store, as a terminal can show it and a user can type it back. Its one escape is JSON's `\uXXXX`. */

/** Controls, bidi overrides and other invisible marks, lone surrogates, and every space but the plain one. */
const INVISIBLE = /(?! )[\p{Cc}\p{Cf}\p{Cs}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;
/** A backslash that would be read as an escape, and a space that a table would hide. */
const AMBIGUOUS = /\\(?=u[0-9a-fA-F]{4})|^ | $/g;

function asEscapes(text: string): string {
  return text.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** For a message, or a line of JSON. */
export function visible(text: string): string {
  return text.replace(INVISIBLE, asEscapes);
}

/** For a value in a table. `unescaped` undoes it. */
export function escaped(text: string): string {
  return visible(text.replace(AMBIGUOUS, asEscapes));
}

export function unescaped(text: string): string {
  return text.replace(/\\u([0-9a-fA-F]{4})/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}
