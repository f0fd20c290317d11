/**
 * Prepares one call of `work` in the present async context, for a queue or a batch that another caller's
 * code will run. A `then` callback runs in the context of the `then`, whoever resolves its promise.
 */
export function inOwnContext<Input, Result>(
  work: (input: Input) => Promise<Result>,
): (input: Input) => Promise<Result> {
  let start: (input: Input) => void;
  const ended = new Promise<Input>((resolve) => {
    start = resolve;
  }).then(work);
  return (input) => {
    start(input);
    return ended;
  };
}
