import { type Check, check } from "../core/checks.ts";

/**
 * A validator for the `schema` option of a cache or a map. Pass a schema from zod, Valibot, ArkType or any other
 * library that implements Standard Schema.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type StandardSchema } from "oncely";
 *
 * const validate = (value: unknown) => (typeof value === "number" ? { value } : { issues: ["not a number"] });
 * const schema: StandardSchema<number> = { "~standard": { validate } };
 * createCache(memoryStore(), "prices", { schema });
 * ```
 */
export interface StandardSchema<T> {
  /** The Standard Schema interface. Its `validate` returns `{ value }` if a value is valid, or else `{ issues }`. */
  readonly "~standard": { validate(value: unknown): Verdict<T> | Promise<Verdict<T>> };
}

type Verdict<T> =
  { readonly value: T; readonly issues?: undefined } | { readonly issues: readonly unknown[] };

export const schemaShape: Check<StandardSchema<unknown>> = /* @__PURE__ */ check<StandardSchema<unknown>>(
  "a Standard Schema",
  (value?: StandardSchema<unknown>) => value?.["~standard"]?.validate,
);

/** Resolves to what the schema makes of a value. Its issues may quote the value, so they are only the error's `cause`. */
export async function validate<T>(schema: StandardSchema<T>, value: unknown, action: string): Promise<T> {
  const verdict = await schema["~standard"].validate(value);
  if (!verdict.issues) return verdict.value;
  throw new TypeError(`Cannot ${action}: its value fails the schema`, { cause: verdict.issues });
}
