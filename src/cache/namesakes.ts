/** Finds different functions, or classes, that go by one name in keys. The same source again is the same code. */
import { checksum } from "../codec/checksum.ts";
import { type Class, cacheNameOf } from "../codec/class-name.ts";
import { sharedByCopies } from "../core/copies.ts";
import { uniqueId } from "../core/ids.ts";

/** A program may generate any number of names. Those written in its code are usually seen first, and so are kept. */
const MAX_NAMES = 10_000;

/** The record of one name, shared by all functions or classes that have it. */
interface Name {
  firstCode: string;
  hasNamesakes: boolean;
}

type Names = Map<string, Name>;

/** A function or a class, under its name. */
export interface Identity {
  code: string;
  name: Name;
}

/** Each bundle may have its own copy of oncely. */
const known = /* @__PURE__ */ sharedByCopies("namesakes", {
  /** A class or a method has its name in the whole program, and a function on one store. */
  names: /* @__PURE__ */ new Map<string, Name>(),
  namesByStore: /* @__PURE__ */ new WeakMap<object, Names>(),
  classes: /* @__PURE__ */ new WeakMap<Class, Identity>(),
  boundFunctions: /* @__PURE__ */ new WeakMap<object, string>(),
});

export function identify(text: string, code: string, names: Names = known.names): Identity {
  const name = names.get(text) ?? { firstCode: code, hasNamesakes: false };
  name.hasNamesakes ||= name.firstCode !== code;
  if (names.size < MAX_NAMES) names.set(text, name);
  return { code, name };
}

export function namesOn(store: object): Names {
  const names = known.namesByStore.get(store) ?? new Map();
  known.namesByStore.set(store, names);
  return names;
}

/** A bound function shows no source, so it is like no other. */
function sourceOf(fn: object): string {
  const source = Function.prototype.toString.call(fn);
  if (!/\{\s*\[native code]\s*}$/.test(source.slice(-40))) return source;
  const standIn = known.boundFunctions.get(fn) ?? uniqueId();
  known.boundFunctions.set(fn, standIn);
  return standIn;
}

/** The name counts too, as the wrappers that one helper makes have the same source. */
export function codeOf(...functions: ({ name: string } | undefined)[]): string {
  const texts = functions.map((fn) => (fn ? `${fn.name} ${sourceOf(fn)}` : ""));
  return checksum(texts.join("\n")).toString(36);
}

/** With its parents' and its methods', which a class that was compiled to a function does not show. */
function sourceOfClass(Class: Class | null): string {
  if (!Class?.prototype) return "";
  const members = Object.values(Object.getOwnPropertyDescriptors(Class.prototype));
  const functions = [Class, ...members.map(({ value, get }) => get ?? value)];
  const sources = functions
    .filter((each) => typeof each === "function")
    .map((each) => Function.prototype.toString.call(each));
  return sources.join("\n") + sourceOfClass(Object.getPrototypeOf(Class));
}

/** Gives nothing for a class that has a `cacheName`, by which its author says which classes are the same. */
export function identifyClass(Class: Class): Identity | undefined {
  if (cacheNameOf(Class)) return undefined;
  const identity =
    known.classes.get(Class) ?? identify(`class ${Class.name}`, checksum(sourceOfClass(Class)).toString(36));
  known.classes.set(Class, identity);
  return identity;
}
