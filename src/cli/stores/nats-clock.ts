/** A NATS server's time, without the write by which a store learns it. */
import { note } from "../output/print.ts";

export interface Requester {
  request(subject: string, data: undefined, options: { timeout: number }): Promise<{ json(): unknown }>;
}

/** From 2.10 a stream's info has the time. Before that, the statistics that every account may ask for have it. */
export function clockOf(connection: Requester, bucket: string, timeout: number): () => Promise<number> {
  const ask = async (subject: string): Promise<{ ts?: string; server?: { time: string } }> =>
    (await connection.request(subject, undefined, { timeout: timeout / 2 })).json() as object;
  let isUntold = false;
  return async () => {
    if (isUntold) return Date.now();
    const time =
      (await ask(`$JS.API.STREAM.INFO.KV_${bucket}`)).ts ??
      (await ask("$SYS.REQ.ACCOUNT.PING.STATZ").catch(() => undefined))?.server?.time;
    if (time) return Date.parse(time);
    isUntold = true;
    await note(
      "NATS does not tell this user its time, so expiry goes by this machine's clock. Allow $SYS.REQ.ACCOUNT.PING.STATZ, or upgrade to 2.10",
    );
    return Date.now();
  };
}
