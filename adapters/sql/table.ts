import { beforeWriting } from "../../src/store/request.ts";
import { Flights } from "../../src/support/flights.ts";
import type { Run } from "./statements.ts";

export interface TableMaker {
  isMissing(error: unknown): boolean;
  /** It must be safe for many processes at once. */
  create(): Promise<unknown>;
}

/**
 * Makes the table when a statement finds it missing, and never before: that would cost each new process a
 * round trip, and need rights that a user who migrates by hand has not given.
 */
export function makingItsTable(run: Run, { isMissing, create }: TableMaker): Run {
  const creating = new Flights<"table", unknown>();
  return (statement, values) =>
    run(statement, values).catch(async (error) => {
      if (!isMissing(error)) throw error;
      await beforeWriting(creating.share("table", create));
      return run(statement, values);
    });
}
