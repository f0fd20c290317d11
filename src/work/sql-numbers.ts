/**
 * SQL drivers give a 64-bit integer as a bigint or as digits. Whatever is not converted is left for a check to refuse.
 */

export function fromBigInt(value: unknown): unknown {
  return typeof value === "bigint" ? exactly(value) : value;
}

/** For a number that is read back from a table, such as its highest id. */
export function fromColumn(value: unknown): unknown {
  return typeof value === "string" && /^\d+(\.0+)?$/.test(value) ? exactly(value) : fromBigInt(value);
}

function exactly(value: string | bigint): unknown {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
