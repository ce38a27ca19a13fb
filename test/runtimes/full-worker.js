// A Worker whose object has a limit that a test can set. It is workerd's own page limit, so SQLite really gets full.

import worker, { EbbdbObject as Base } from "ebbdb/workers";

const PAGE_BYTES = 4096;
const seen = { starts: 0, alarms: 0 };

export class EbbdbObject extends Base {
  #sql;
  #storage;

  /** `/own/options` changes the options of the next start, as a deployment would. */
  constructor(state, env) {
    const { sql } = state.storage;
    sql.exec("CREATE TABLE IF NOT EXISTS own (name TEXT PRIMARY KEY, value) WITHOUT ROWID");
    sql.exec("CREATE TABLE IF NOT EXISTS ballast (zeros BLOB NOT NULL)");
    const own = Object.fromEntries(sql.exec("SELECT * FROM own").raw());
    // The limit lasts only as long as the connection.
    if (own.limit) sql.setMaxPageCountForTest(own.limit / PAGE_BYTES);
    super(state, env, JSON.parse(own.options ?? "{}"));
    this.#sql = sql;
    this.#storage = state.storage;
    seen.starts++;
  }

  async fetch(request) {
    const [, first, name] = new URL(request.url).pathname.split("/");
    if (first !== "own") return super.fetch(request);
    const sql = this.#sql;
    const text = await request.text();
    if (name === "limit" || name === "options") sql.exec("REPLACE INTO own VALUES (?, ?)", name, text);
    if (name === "limit") sql.setMaxPageCountForTest(text / PAGE_BYTES);
    if (name === "fill") this.#fill();
    if (name === "spare") sql.exec("DELETE FROM ballast WHERE rowid <= 3");
    if (name === "empty") sql.exec("DELETE FROM ballast");
    if (name === "overflow") sql.exec("INSERT INTO ballast VALUES (zeroblob(2000000))");
    if (name === "compact") await (await this.database()).compact();
    return Response.json({ usedBytes: sql.databaseSize, alarmMs: await this.#storage.getAlarm() });
  }

  async alarm() {
    await super.alarm();
    seen.alarms++;
  }

  /** Takes every free page. */
  #fill() {
    try {
      for (;;) this.#sql.exec("INSERT INTO ballast SELECT zeroblob(3000)");
    } catch (error) {
      if (!error.message.includes("SQLITE_FULL")) throw error;
    }
  }
}

export default {
  fetch: (request, env) => (request.url.endsWith("/seen") ? Response.json(seen) : worker.fetch(request, env)),
};
