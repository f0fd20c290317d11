import { input, say } from "../../test/fixtures/child.ts";
import type { Urls } from "../../test/fixtures/servers.ts";
import type { Report } from "../report.ts";
import { everyBackend } from "./backends.ts";
import { closeClients, contendedLock, freeLock } from "./races.ts";

const urls: Urls = input();
const races = [await freeLock(urls.redis), await contendedLock(urls.redis)];
closeClients();
const found: Omit<Report, "method"> = {
  tables: [...races.map(({ table }) => table), await everyBackend(urls)],
  ratios: races.flatMap(({ ratios }) => ratios),
};
say(found);
