/** The short ways to a cache's records, on a store that runs scripts. Each leaves what the long way would. */
import type { Session } from "../../store/session.ts";
import { Forecast } from "./forecast.ts";
import { ScriptReader } from "./reader.ts";
import { ScriptWriter } from "./writer.ts";

export interface Scripted {
  reader: ScriptReader;
  writer: ScriptWriter;
  forecast: Forecast;
}

const bySession = /* @__PURE__ */ new WeakMap<Session, Scripted>();

export function scriptedOn(session: Session): Scripted | undefined {
  const { port } = session;
  if (port?.kind !== "script") return undefined;
  const scripted = bySession.get(session) ?? {
    reader: new ScriptReader(session, port),
    writer: new ScriptWriter(session, port),
    forecast: new Forecast(),
  };
  bySession.set(session, scripted);
  return scripted;
}
