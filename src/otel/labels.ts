/** The attributes that come from a user's text. None may show a key, and each has only so many values. */
import type { Feature } from "../store/monitor.ts";
import type { Attributes } from "./api.ts";
import { safely } from "./safely.ts";

export type NameOf = (feature: Feature, name: string) => string | undefined;

/** OpenTelemetry's word for a value that is not among those told apart. */
const OTHER = "_OTHER";
const MAX_VALUES = 100;

/** A lock and a sequence have no key but their name, as in "invoice:42". */
const unlessKey: NameOf = (feature, name) =>
  feature === "lock" || feature === "sequence" ? undefined : name;

/** Never the message, which quotes keys. An error's `name` outlasts a minifier, but may be any text. */
function typeOf(error: unknown): string {
  const { name, message, constructor: Class } = Object(error) as Error;
  if (typeof name !== "string" || typeof message !== "string") return OTHER;
  return /^[A-Z][A-Za-z]{0,63}(Error|Exception)$/.test(name) ? name : Class?.name || OTHER;
}

export class Labels {
  readonly #nameOf: NameOf;
  /** The names of each feature, and the types of errors. */
  readonly #seen = new Map<Feature | "error", Set<string>>();

  constructor(nameOf: NameOf = unlessKey) {
    this.#nameOf = nameOf;
  }

  ofFeature(feature: Feature, name: string): Attributes {
    const shown = this.#shown(feature, name);
    return withName(feature, shown && this.#admit(feature, shown));
  }

  /** A key that the user wrote to the store can look like a feature's. So only a name that a feature has shown counts. */
  ofRequest(feature: Feature | undefined, name: string | undefined): Attributes {
    if (!feature) return {};
    const shown = name && this.#shown(feature, name);
    const seen = this.#seen.get(feature);
    if (!shown || !seen) return withName(feature, undefined);
    return withName(feature, seen.has(shown) ? shown : seen.size >= MAX_VALUES ? OTHER : undefined);
  }

  ofError(error: unknown): Attributes {
    return { "error.type": this.#admit("error", safely(() => typeOf(error)) ?? OTHER) };
  }

  #shown(feature: Feature, name: string): string | undefined {
    const shown = safely(() => this.#nameOf(feature, name));
    return typeof shown === "string" ? shown : undefined;
  }

  #admit(kind: Feature | "error", value: string): string {
    const seen = this.#seen.get(kind) ?? new Set();
    this.#seen.set(kind, seen);
    if (seen.size < MAX_VALUES) seen.add(value);
    return seen.has(value) ? value : OTHER;
  }
}

function withName(feature: Feature, name: string | undefined): Attributes {
  return name ? { "oncely.feature": feature, "oncely.name": name } : { "oncely.feature": feature };
}
