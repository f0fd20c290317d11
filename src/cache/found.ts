import { copyOf, isCopyable } from "../codec/copy.ts";

/** A value on its way to callers. Each gets an object of its own, unless the local tier has `clone: false`. */
export class Found {
  readonly #value: unknown;
  #copy: (() => unknown) | undefined;
  /** Who gets `#value` itself. Everyone else gets a copy. */
  #owner: "next caller" | "everyone" | "nobody" = "next caller";

  /** `copy` makes an equal value, or a promise of one. Without it, the value is for one caller alone. */
  constructor(value: unknown, copy?: () => unknown) {
    this.#value = value;
    this.#copy = copy;
  }

  get isForOneCaller(): boolean {
    return !this.#copy;
  }

  /** The value for one caller, or a promise of it. */
  take(): unknown {
    if (this.#owner === "nobody") return this.#copy?.();
    if (this.#owner === "next caller") this.#owner = "nobody";
    return this.#value;
  }

  /** Makes this the local tier's copy. Nobody may have taken it. */
  keepLocally({ clone = true }: { clone?: boolean }): void {
    const value = this.#value;
    this.#owner = clone ? "nobody" : "everyone";
    if (clone && isCopyable(value)) this.#copy = () => copyOf(value);
  }
}

/** For a key that the loader of `fetchMany` left out. */
export const ABSENT: Found = /* @__PURE__ */ new Found(undefined, () => undefined);
