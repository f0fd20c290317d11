/**
 * The types of a handler and of its wrapper.
 *
 * The two arguments after the request each have a type parameter. With one for the whole list, a handler that takes
 * only the request would hide the server from the callbacks beside it.
 */

/** A function of what a runtime or a framework passes: the request, and then such things as a Worker's `env`. */
export type Handler<Input, Second, Third, Result> = (
  request: Input,
  second: Second,
  third: Third,
) => Result | PromiseLike<Result>;

/** A wrapped handler, which requires only the arguments that the handler or a callback does. */
export type Wrapped<Input, Second, Third, Result> = undefined extends Third
  ? undefined extends Second
    ? (request: Input, second?: Second, third?: Third) => Promise<Result | Response>
    : (request: Input, second: Second, third?: Third) => Promise<Result | Response>
  : (request: Input, second: Second, third: Third) => Promise<Result | Response>;

/** What a handler may give. On Bun, one that has called `server.upgrade` gives nothing. */
// biome-ignore lint/suspicious/noConfusingVoidType: a function with no return statement gives void.
export type Answer = Response | undefined | void;

/** Gives a function of every argument its type, and a `length`: `Deno.serve` passes no more arguments than that. */
export function asWrapped<Input, Second, Third, Result>(
  wrapper: (...args: [Input, Second, Third]) => Promise<Result | Response>,
): Wrapped<Input, Second, Third, Result> {
  return Object.defineProperty(wrapper, "length", { value: 3 }) as Wrapped<Input, Second, Third, Result>;
}
