interface Waiting<Call, Result> {
  call: Call;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

export interface Batching<Call, Result> {
  /** A batch is closed once its calls' weights come to 1. */
  weightOf(call: Call): number;
  /** Resolves to one result for each call, in order. If it rejects, they all do. */
  send(calls: Call[]): Promise<Result[]>;
}

/**
 * Sends the calls of one tick in batches. Nobody waits behind a batch that has left, so this holds up no call,
 * and none depends on a request that may have ended.
 */
export function batchedByTick<Call, Result>({
  weightOf,
  send,
}: Batching<Call, Result>): (call: Call) => Promise<Result> {
  let open: { members: Waiting<Call, Result>[]; weight: number } | undefined;

  const sendSoon = async (members: Waiting<Call, Result>[]): Promise<void> => {
    await undefined;
    if (open?.members === members) open = undefined;
    try {
      const results = await send(members.map(({ call }) => call));
      for (const [at, { resolve }] of members.entries()) resolve(results[at] as Result);
    } catch (error) {
      for (const { reject } of members) reject(error);
    }
  };

  return (call) =>
    new Promise((resolve, reject) => {
      if (!open || open.weight >= 1) {
        open = { members: [], weight: 0 };
        sendSoon(open.members);
      }
      open.members.push({ call, resolve, reject });
      open.weight += weightOf(call);
    });
}
