import { LimitError } from "./errors.ts";
import { kindOf } from "./kinds.ts";

/** Returns the value, parsed, or throws an error that reads `Cannot <action>: <name> must be ...`. */
export type Check<T> = (value: unknown, name: string, action: string) => T;

/**
 * A key, a name, a tag, an id or an item: a non-empty string of up to 16,384 characters, a safe integer or a bigint.
 * `7`, `7n` and `"7"` are the same key, and one that is read back from the store is a string. For any other id, such
 * as an ObjectId, pass `String(id)`.
 *
 * @example
 * ```ts
 * import { createLock, type Key, memoryStore } from "oncely";
 *
 * const invoiceId: Key = 42;
 * console.log(createLock(memoryStore(), invoiceId).key === "42"); // true
 * ```
 */
export type Key = string | number | bigint;

/** The longest key, name or id that a feature takes, in UTF-16 code units. */
export const MAX_KEY_LENGTH = 16_384;

/** The key of a cached call is `~"name"` and then its arguments, which may be secret. */
export function withoutArguments(key: string): string {
  if (!key.includes('~"')) return key;
  return key.replace(/((?:^|:)~"(?:[^"\\]|\\.)*")\[.*/s, "$1");
}

/** Describes a key or an option for a message. Never pass it a cached value. */
export function show(value: unknown): string {
  if (typeof value === "string") {
    const text = withoutArguments(value);
    return JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
  }
  if (typeof value === "function") return "a function";
  if (typeof value === "object" && value) return Array.isArray(value) ? "an array" : "an object";
  return typeof value === "bigint" ? `${value}n` : String(value);
}

/** Throws the error for a wrong argument: by default a `TypeError`. */
export function refuse(
  value: unknown,
  name: string,
  action: string,
  constraint: string,
  Kind: new (message: string) => Error = TypeError,
  remedy?: string,
): never {
  throw new Kind(
    `Cannot ${action}: ${name} must be ${constraint}, got ${show(value)}${remedy ? `. ${remedy}` : ""}`,
  );
}

/** Makes a check from a test. A refused value of `type` is a `RangeError`, any other a `TypeError`. */
export function check<T>(constraint: string, passes: (claimed: T) => unknown, type?: string): Check<T> {
  return (value, name, action) => {
    // The test is given the value as what it claims to be, and must cope with anything else.
    if (passes(value as T)) return value as T;
    return refuse(value, name, action, constraint, typeof value === type ? RangeError : TypeError);
  };
}

/** Checks for a safe integer of at least `least`. */
export function atLeast(least: number): Check<number> {
  return check(
    `an integer of at least ${least}`,
    (value) => Number.isSafeInteger(value) && value >= least,
    "number",
  );
}

/** Checks for one of a few literals. */
export function oneOf<const T>(...choices: T[]): Check<T> {
  return check(choices.map(show).join(" or "), (value: T) => choices.includes(value), typeof choices[0]);
}

export const flag: Check<boolean> = /* @__PURE__ */ oneOf(true, false);
export const count: Check<number> = /* @__PURE__ */ atLeast(1);
export const integer: Check<number> = /* @__PURE__ */ check(
  "an integer",
  // Wrapped, or a bundler would keep this check for the sake of the property access.
  (value) => Number.isSafeInteger(value),
  "number",
);
export const list: Check<unknown[]> = /* @__PURE__ */ check("an array", Array.isArray);
export const abortSignal: Check<AbortSignal> = /* @__PURE__ */ check<AbortSignal>(
  "an AbortSignal",
  (value?: AbortSignal) => value?.throwIfAborted,
);

/** Checks for a function. Its signature is the caller's to know. */
export function callable<F>(value: F, name: string, action: string): F {
  return typeof value === "function" ? value : refuse(value, name, action, "a function");
}

const OTHER_KEYS = "A safe integer or a bigint will do too. For any other id, pass String(id)";

/** The text that a key stands for, or nothing if the value is of no type that a key has. */
export function textOfKey(value: unknown): string | undefined {
  if (typeof value === "string") return value;
  return typeof value === "bigint" || Number.isSafeInteger(value) ? `${value}` : undefined;
}

/** Checks a key, a name, a tag or an id, and gives it as text. */
export function keyText(value: unknown, name: string, action: string): string {
  const text = textOfKey(value);
  if (!text) {
    const isOfAnotherKind = value !== "" && value !== undefined && value !== null;
    refuse(value, name, action, "a non-empty string", TypeError, isOfAnotherKind ? OTHER_KEYS : undefined);
  }
  if (text.length > MAX_KEY_LENGTH) {
    refuse(text.length, `the length of ${name}`, action, `at most ${MAX_KEY_LENGTH}`, LimitError);
  }
  return text;
}

/** Accepts any value, for an option that is checked where it is used. */
export function anything<T>(value: T): T {
  return value;
}

/** Options after their checks: a parsing check decides the type, a generic one keeps it. */
export type Checked<Options, Checks extends Record<string, Check<unknown>>> = {
  [Name in keyof Checks]?: unknown extends ReturnType<Checks[Name]>
    ? Options[Name & keyof Options]
    : ReturnType<Checks[Name]>;
};

/** If a class has hooks or getters for options, the other fields of its instances may be state. */
function hasState(options: object, names: string[]): boolean {
  const { constructor: Class } = options;
  if (typeof Class !== "function" || Class.name === "Object") return false;
  return names.some((name) => name in Class.prototype || typeof Reflect.get(options, name) === "function");
}

/** Whether two names differ only in case, or by one letter that is added, changed or swapped with the next. */
function isMisspelling(field: string, name: string): boolean {
  const [one, other] = [field.toLowerCase(), name.toLowerCase()];
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  const restIsSame = (skipped: number, otherSkipped: number): boolean =>
    one.slice(at + skipped) === other.slice(at + otherSkipped);
  const isSwap = one[at] === other[at + 1] && one[at + 1] === other[at] && restIsSame(2, 2);
  // A field such as `keys` beside the option `key` is more likely state.
  return one !== `${other}s` && (isSwap || restIsSame(1, 1) || restIsSame(1, 0) || restIsSame(0, 1));
}

function refuseUnknown(name: string, action: string, checks: object): never {
  const known = Object.keys(checks).join(", ");
  throw new TypeError(`Cannot ${action}: unknown option ${show(name)} (the options are ${known})`);
}

/** Unlike `bind`, this keeps the function's properties, as a schema may be a function. */
function boundTo(options: object, hook: (...args: never) => unknown): unknown {
  return new Proxy(hook, { apply: (target, _, args) => Reflect.apply(target, options, args) });
}

/** The options of an instance, or of an object with a prototype, as a plain object whose hooks have their `this`. */
function plainFormOf(options: object, action: string, checks: object): Record<string, unknown> {
  const names = Object.keys(checks);
  const mayBeState = hasState(options, names);
  for (const field in options) {
    const isKnown =
      names.includes(field) || (mayBeState && !names.some((name) => isMisspelling(field, name)));
    if (!isKnown) refuseUnknown(field, action, checks);
  }
  const plain: Record<string, unknown> = {};
  for (const name of names) {
    const value = Reflect.get(options, name);
    plain[name] = typeof value === "function" ? boundTo(options, value) : value;
  }
  return plain;
}

/**
 * Checks each option that is given, and refuses unknown ones. An `undefined` option counts as left out. The options
 * may be an instance of a class, whose methods and getters count, and whose hooks are called with their `this`.
 */
export function readOptions<Options extends object, Checks extends Record<string, Check<unknown>>>(
  action: string,
  options: Options | undefined,
  checks: Checks,
): Checked<Options, Checks> {
  const checked: Record<string, unknown> = {};
  if (options === undefined) return checked as Checked<Options, Checks>;
  if (typeof options !== "object" || !options || Array.isArray(options)) {
    refuse(options, "options", action, "an object");
  }
  const plain = kindOf(options) === "Object" ? options : plainFormOf(options, action, checks);
  for (const name in plain) {
    const value = plain[name as keyof typeof plain];
    if (!Object.hasOwn(checks, name)) refuseUnknown(name, action, checks);
    if (value !== undefined) checked[name] = checks[name]?.(value, name, action);
  }
  return checked as Checked<Options, Checks>;
}
