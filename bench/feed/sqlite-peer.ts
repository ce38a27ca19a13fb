import { Database as Sqlite } from "bun:sqlite";
import { join } from "node:path";
import type { EventLog } from "./event-log.ts";
import { inBatches, LOAD_BATCH, type UserEdge } from "./load.ts";
import { PAGE } from "./profiles.ts";
import { nameOf, type Site, topicName } from "./site.ts";

const SCORES = ["like.score.24h", "like.score.7d", "view.score.1h", "view.score.24h", "view.score.7d"];
/** The terms of `home` that are the same for every user. */
const SHARED_VALUE = "ln(1 + likes_24h) + 8 * (likes_7d + 1) / (views_7d + 20) + views_1h / (views_24h + 10)";
const HOT_POSTS = 200;

/** `posts` has two indexes. `posts_by_creator` is a copy in which each creator's rows lie together. */
type PostTable = "posts" | "posts_by_creator";

/** The best post of each followed creator, merged with a short list of the posts that are best for everyone. */
function feedSql(table: PostTable, hasTopic: boolean): string {
  // CROSS JOIN and the plus sign keep the planner from starting at the index on topic, which is far slower.
  return `
    SELECT id, max(value) AS best FROM (
      SELECT id, target AS creator, max(${SHARED_VALUE}) + 6 AS value
        FROM edges CROSS JOIN ${table} ON creator = target
        WHERE source = ?1 AND type = 'follows' AND status = 'published' ${hasTopic ? "AND +topic = ?2" : ""}
        GROUP BY target
      UNION ALL
      SELECT id, creator, value FROM hot_posts WHERE list = ?2
    )
    WHERE creator NOT IN (SELECT target FROM edges WHERE source = ?1 AND type = 'blocks')
    GROUP BY creator ORDER BY best DESC LIMIT ${PAGE}`;
}

/**
 * The `home` feed written by hand. Its scores and hot lists are worked out once, as a scheduled job would, and it takes
 * no live events. Both favour it.
 */
export class SqlitePeer implements Disposable {
  readonly #sqlite: Sqlite;

  constructor(directory: string) {
    this.#sqlite = new Sqlite(join(directory, "peer.db"));
    this.#sqlite.run(`
      PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -262144;
      PRAGMA wal_autocheckpoint = 16384;
      CREATE TABLE posts (
        id TEXT PRIMARY KEY, creator TEXT, topic TEXT, status TEXT,
        likes_24h REAL, likes_7d REAL, views_1h REAL, views_24h REAL, views_7d REAL
      );
      CREATE INDEX posts_creator ON posts (creator);
      CREATE INDEX posts_topic ON posts (topic);
      CREATE TABLE edges (source TEXT, type TEXT, target TEXT, PRIMARY KEY (source, type, target)) WITHOUT ROWID;
      CREATE INDEX edges_target ON edges (target, type)`);
  }

  /** Inserts the posts from `from` up to `to`, with a synced transaction for each batch. */
  loadPosts(site: Site, from: number, to: number, size = LOAD_BATCH): void {
    const insert = this.#sqlite.query("INSERT INTO posts (id, creator, topic, status) VALUES (?, ?, ?, ?)");
    const insertBatch = this.#sqlite.transaction((first: number) => {
      for (let post = first; post < Math.min(first + size, to); post++) {
        const { creator, topic, status } = site.metadata(post);
        insert.run(nameOf("item", post), creator, topic, status);
      }
    });
    for (let first = from; first < to; first += size) insertBatch(first);
  }

  /** Inserts edges, with a synced transaction for each batch. */
  loadEdges(edges: readonly UserEdge[], size = LOAD_BATCH): void {
    const insert = this.#sqlite.query("INSERT INTO edges VALUES (?, ?, ?)");
    const insertBatch = this.#sqlite.transaction((batch: UserEdge[]) => {
      for (const { entity, type, target } of batch) insert.run(entity, type, target);
    });
    for (const batch of inBatches(edges, size)) insertBatch(batch);
  }

  checkpoint(): void {
    this.#sqlite.run("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  /** Gives every post its scores as of now, and makes a hot list for all posts and one for each topic. */
  prepareFeeds(site: Site, log: EventLog): void {
    const scores = SCORES.map((measure) => log.measure("item", measure, Date.now()));
    const update = this.#sqlite.query(
      "UPDATE posts SET (likes_24h, likes_7d, views_1h, views_24h, views_7d) = (?, ?, ?, ?, ?) WHERE id = ?",
    );
    this.#sqlite.transaction(() => {
      for (let post = 0; post < site.posts; post++) {
        update.run(...scores.map((values) => values[post] as number), nameOf("item", post));
      }
    })();
    const published = `id, creator, ${SHARED_VALUE} AS value FROM posts WHERE status = 'published'`;
    this.#sqlite.run(`
      CREATE TABLE hot_posts (list TEXT, id TEXT, creator TEXT, value REAL, PRIMARY KEY (list, id)) WITHOUT ROWID;
      INSERT INTO hot_posts SELECT 'all', ${published} ORDER BY value DESC LIMIT ${HOT_POSTS};
      INSERT INTO hot_posts SELECT topic, id, creator, value FROM (
        SELECT *, row_number() OVER (PARTITION BY topic ORDER BY value DESC) AS place FROM (SELECT topic, ${published})
      ) WHERE place <= ${HOT_POSTS};
      CREATE TABLE posts_by_creator (
        id TEXT, creator TEXT, topic TEXT, status TEXT,
        likes_24h REAL, likes_7d REAL, views_1h REAL, views_24h REAL, views_7d REAL, PRIMARY KEY (creator, id)
      ) WITHOUT ROWID;
      INSERT INTO posts_by_creator SELECT * FROM posts ORDER BY creator, id`);
    this.checkpoint();
    // Fill the page cache, as a server that has been up for a while has it.
    for (let user = 0; user < 200; user++) {
      this.feed(user);
      this.feed(user, undefined, "posts_by_creator");
    }
  }

  /** A user's first page. */
  feed(user: number, topic?: number, table: PostTable = "posts"): unknown[] {
    const list = topic === undefined ? "all" : topicName(topic);
    return this.#sqlite.query(feedSql(table, topic !== undefined)).all(nameOf("user", user), list);
  }

  [Symbol.dispose](): void {
    this.#sqlite.close();
  }
}
