/**
 * Tags and `clear`. A tag has a record of its own, whose epoch is its token. An entry is stamped with the
 * tokens from before its load, and is a miss once one of them has changed or gone. Tokens are never reused,
 * so losing a record costs entries and brings none back.
 *
 * Every entry has the tag `ALL`. To spare most hits a second read, a reader trusts that token for `TRUST`
 * from when it asked for it, and `clear` waits that long before it resolves.
 */
import { horizonOf } from "../store/receipts.ts";
import { stopwatch } from "../support/clock.ts";
import { storeKey } from "../support/escape.ts";
import { uniqueId } from "../support/ids.ts";
import { sameTick } from "../support/same-tick.ts";
import { sleep } from "../support/waiting.ts";
import { type Entry, FOREVER, type Stamps } from "./entry.ts";
import type { Records } from "./records.ts";

/** No user's tag is empty. */
export const ALL = "";
const TRUST = 50;
/** A token is kept for this many times what is asked, so that few writes have to extend it. */
const HEADROOM = 1.5;

/** Token records by tag, as one call has read them. */
export type Known = Map<string, Entry>;

export class Tokens {
  readonly #records: Records;
  readonly #prefix: string;
  readonly #trust: number;
  readonly #share = sameTick<Entry>();
  #trusted: { entry: Entry; age(): number } | undefined;

  constructor(records: Records, name: string) {
    this.#records = records;
    this.#prefix = storeKey("tag", name, "");
    // A store without deadlines is in this process, where a read is free and a clock may be a test's.
    this.#trust = records.store.requestTimeout === Infinity ? 0 : TRUST;
  }

  /** What is known without asking the store. */
  recall(): Known {
    const known: Known = new Map();
    if (this.#trusted && this.#trusted.age() < this.#trust) known.set(ALL, this.#trusted.entry);
    return known;
  }

  /** Reads the tokens that `known` lacks into it. */
  learn(tags: readonly string[], known: Known): Promise<unknown> | undefined {
    const lacking = tags.filter((tag) => !known.has(tag));
    if (lacking.length === 0) return;
    const age = stopwatch();
    return Promise.all(
      lacking.map(async (tag) => {
        const entry = await this.#records.read(this.#prefix + tag);
        known.set(tag, entry);
        if (tag === ALL) this.#trusted = entry.epoch ? { entry, age } : undefined;
      }),
    );
  }

  /** Reads again each token that differs from its stamp, as the stamp may be the newer of the two. */
  async confirm(stamps: Stamps, known: Known): Promise<boolean> {
    for (const [tag, token] of stamps) if (known.get(tag)?.epoch !== token) known.delete(tag);
    await this.learn(tagsOf(stamps), known);
    return matches(stamps, known);
  }

  /** Makes sure that each tag has a token which lasts for `ms` more, and resolves to the stamps. */
  async hold(tags: readonly string[], ms: number, known: Known = this.recall()): Promise<Stamps> {
    await this.learn(tags, known);
    const need = ms + horizonOf(this.#records.store);
    const holdOne = async (tag: string): Promise<Stamps[0]> => {
      const { epoch } = await this.#share(`${(known.get(tag) as Entry).text} ${need} ${tag}`, () =>
        this.#records.amend(this.#prefix + tag, known.get(tag) as Entry, (entry, { latest }) => {
          if (entry.keepUntil >= Math.min(latest + need, FOREVER)) return false;
          if (tag === ALL) this.#trusted = undefined;
          return { epoch: entry.epoch || uniqueId(), keepUntil: latest + need * HEADROOM };
        }),
      );
      return [tag, epoch];
    };
    return Promise.all(tags.map(holdOne));
  }

  /** Once this resolves, no reader accepts the tag's old token. */
  async replace(tag: string): Promise<void> {
    await this.#records.overwrite(this.#prefix + tag);
    // The margin is for timers that fire early and clocks that run at different rates.
    if (tag === ALL && this.#trust) await sleep(this.#trust + 5);
  }
}

export function tagsOf(stamps: Stamps): string[] {
  return stamps.map(([tag]) => tag);
}

export function matches(stamps: Stamps, known: Known): boolean {
  return stamps.every(([tag, token]) => known.get(tag)?.epoch === token);
}
