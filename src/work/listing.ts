/** Lists the keys of a `Once` or a job with their statuses. */
import { oneOf, readOptions } from "../core/checks.ts";
import { UnsupportedError } from "../core/errors.ts";
import { inGroups } from "../core/groups.ts";
import type { Session } from "../store/session.ts";

/** This many keys are in memory at a time. */
const PAGE = 1000;

export interface Listing<Status extends { state: string }> {
  session: Session;
  /** Goes before a user's key to make its key in the store. */
  prefix: string;
  /** All that a status can have but "idle". */
  states: readonly Status["state"][];
  statusOf(key: string): Promise<Status>;
  /** For errors, as in `list once "hooks"`. */
  action: string;
}

async function* pagesOf(keys: AsyncIterable<string>): AsyncGenerator<string[]> {
  let page: string[] = [];
  for await (const key of keys) {
    if (page.push(key) < PAGE) continue;
    yield page;
    page = [];
  }
  yield page;
}

export async function* listStatuses<Status extends { state: string }>(
  { session, prefix, states, statusOf, action }: Listing<Status>,
  options: { state?: string } | undefined,
): AsyncGenerator<{ key: string } & Status> {
  const { store } = session;
  const { state } = readOptions(action, options, { state: oneOf(...states) });
  if (!store.list) {
    throw new UnsupportedError(
      `Cannot ${action}: ${store.name ?? "the store"} cannot list its keys. Ask for each key's status()`,
    );
  }
  const describe = async (storeKey: string): Promise<{ key: string } & Status> => {
    const key = storeKey.slice(prefix.length);
    return { key, ...(await statusOf(key)) };
  };
  for await (const page of pagesOf(store.list(prefix))) {
    for await (const listed of inGroups(page, describe))
      yield* listed.filter((each) => (state ? each.state === state : each.state !== "idle"));
  }
}
