/** Rows as aligned lines. */
import { escaped } from "./escape.ts";
import { withoutPasswords } from "./passwords.ts";
import { widthOf } from "./width.ts";

export type Row = (string | number | undefined)[];

/** A table can be printed in parts. Its columns then keep their widths, unless a later cell needs more. */
export class Table {
  readonly #widths: number[] = [];

  linesOf(rows: Row[]): string {
    const texts = rows.map((row) => row.map((cell) => escaped(withoutPasswords(`${cell ?? "-"}`))));
    for (const row of texts) {
      for (const [at, text] of row.entries())
        this.#widths[at] = Math.max(this.#widths[at] ?? 0, widthOf(text));
    }
    const padded = (text: string, at: number): string =>
      text + " ".repeat((this.#widths[at] ?? 0) - widthOf(text));
    return texts.map((row) => `${row.map(padded).join("  ").trimEnd()}\n`).join("");
  }
}
