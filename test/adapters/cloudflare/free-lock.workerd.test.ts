import { env } from "cloudflare:workers";
import { beforeAll } from "vitest";
import { d1Store } from "../../../adapters/cloudflare.ts";
import { testFreeLocks, type Wire } from "../fixtures/free-lock.ts";

const over = (wire: Wire) => ({
  batch: (statements) => env.DB.batch(statements),
  exec: (sql) => env.DB.exec(sql),
  prepare: (sql) => ({
    bind: (...parameters) => ({
      all: () =>
        wire(sql, (sent) =>
          env.DB.prepare(sent)
            .bind(...parameters)
            .all(),
        ),
    }),
  }),
});

beforeAll(() => d1Store(env.DB).get("key"));

testFreeLocks({
  store: (options, wire) => d1Store(over(wire), options),
  at: (time, sql) => sql.replace(/round\(\(julianday.*?86400000\)/g, `${time}`),
  async rows(prefix) {
    const select = env.DB.prepare("SELECT key, value, expires FROM oncely WHERE prefix = ?");
    return (await select.bind(prefix).all()).results;
  },
  readsAsItSteps: false,
});
