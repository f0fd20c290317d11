/** All that is printed goes through here, and so is escaped and has no password. */
import process from "node:process";
import { inParts } from "../parts.ts";
import { visible } from "./escape.ts";
import { withoutPasswords } from "./passwords.ts";
import { type Row, Table } from "./table.ts";

/** A list is sorted, aligned and printed this many items at a time. */
const PART = 1000;

/** Resolves once the text has been taken, so a slow reader slows the listing. It resolves to false if the reader has gone. */
export function print(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => {
      if (error && (error as { code?: string }).code !== "EPIPE") reject(error);
      else resolve(!error);
    });
  });
}

const lineOf = (text: string): string => `${visible(withoutPasswords(text))}\n`;

export function printLine(text: string): Promise<unknown> {
  return print(lineOf(text));
}

/** On stderr, which leaves stdout to the answer. */
export function note(text: string): Promise<unknown> {
  return new Promise((resolve) => process.stderr.write(lineOf(`oncely: ${text}`), resolve));
}

function jsonOf(value: unknown): string {
  return visible(
    JSON.stringify(value, (_, each) => (typeof each === "string" ? withoutPasswords(each) : each)),
  );
}

export function printJson(value: unknown): Promise<unknown> {
  return print(`${jsonOf(value)}\n`);
}

export function printTable(rows: Row[]): Promise<unknown> {
  return print(new Table().linesOf(rows));
}

export interface Layout<Item> {
  head: Row;
  rowsOf(item: Item): Row[];
  sortKeyOf(item: Item): string;
}

/** Resolves to whether there were any. If `items` fails, the JSON has no end, so no reader takes it for the whole. */
export async function printList<Item>(
  items: AsyncIterable<Item>,
  { head, rowsOf, sortKeyOf }: Layout<Item>,
  isJson = false,
): Promise<boolean> {
  const table = new Table();
  let hasBegun = false;
  for await (const part of inParts(items, PART)) {
    part.sort((one, other) => (sortKeyOf(one) < sortKeyOf(other) ? -1 : 1));
    const text = isJson
      ? `${hasBegun ? "," : "["}\n${part.map(jsonOf).join(",\n")}`
      : table.linesOf([...(hasBegun ? [] : [head]), ...part.flatMap(rowsOf)]);
    if (!(await print(text))) return true;
    hasBegun = true;
  }
  if (isJson) await print(hasBegun ? "\n]\n" : "[]\n");
  return hasBegun;
}
