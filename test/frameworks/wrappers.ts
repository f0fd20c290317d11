// Compiled for both kinds of decorator. It throws unless each wrapper has the traits of what it wraps.
import { deepEqual } from "node:assert/strict";
import { promisify } from "node:util";
import { cached, cachedOf, createCache, memo, memoize, memoizeMethods, memoryStore } from "../../mod.ts";

const library = process.argv[2];
await (library === "reflect-metadata" ? import("reflect-metadata") : import("@abraham/reflection"));

const cache = createCache(memoryStore(), "test");
const ROUTE = Symbol("route");

function mark<F extends object>(fn: F): F {
  Reflect.defineMetadata("role", "admin", fn);
  return Object.assign(fn, { isPublic: false, [ROUTE]: "/secret" });
}

function marked(target, _context?, descriptor?: PropertyDescriptor): void {
  mark(descriptor ? (descriptor.get ?? descriptor.value) : target);
}

class Service {
  @memo @marked find(_id: number, _scope: string) {}
  @cached(cache) @marked async load(_id: number, _scope: string) {}
  @memo() @cached(cache) @marked static async both(_id: number, _scope: string) {}
  @marked later(_id: number, _scope: string) {}
  @memo @marked get rows() {
    return [];
  }
}
memoizeMethods(Service.prototype, ["later"]);
async function lookUp(_id: number, _scope: string) {}
mark(lookUp);

const { find, load, later } = Service.prototype;
const getter = Object.getOwnPropertyDescriptor(Service.prototype, "rows")?.get;
const members = { find, load, later, both: Service.both, "get rows": getter };
const canList = library === "reflect-metadata";
const functions = (canList ? [memoize(lookUp), cache.wrap("f", lookUp)] : []).map((fn) => ["lookUp", fn]);

let checked = 0;
for (const [name, fn] of [...Object.entries(members), ...functions]) {
  const metadata = canList ? Reflect.getOwnMetadata : Reflect.getMetadata;
  deepEqual(
    [fn.name, fn.length, { ...fn }.isPublic, fn[ROUTE], metadata("role", fn)],
    [name, fn === getter ? 0 : 2, false, "/secret", "admin"],
  );
  checked++;
}

/** Another library's decorator, which wraps the method and keeps nothing of it. */
function guarded(target, _context?, descriptor?: PropertyDescriptor) {
  const method = descriptor ? descriptor.value : target;
  const value = function (...args) {
    return method.apply(this, args);
  };
  return descriptor ? { ...descriptor, value } : value;
}

let calls = 0;
class Guarded {
  cacheKey = 1;
  @guarded @cached(cache, { name: "Guarded.count" }) async count() {
    return ++calls;
  }
}
const guardedOne = new Guarded();
deepEqual([await guardedOne.count(), await guardedOne.count()], [1, 1]);
await cachedOf(guardedOne, "count").delete();
deepEqual(await guardedOne.count(), 2);

const withCallback = Object.assign((done) => done(null, ++calls), {
  [promisify.custom]: async () => "unmemoized",
});
deepEqual(await promisify(memoize(withCallback))(), 3);
console.log(checked);
