/** Picks the cells of `distance` by "row, column", and the stores of `costs` by name. */
export const only: RegExp = new RegExp(process.env.ONCELY_BENCH_ONLY ?? "");
