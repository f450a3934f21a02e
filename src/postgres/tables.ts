import { setTimeout as sleep } from 'node:timers/promises';
import { invalidOption, messageOf, QueueReaderError } from '../errors.js';
import type { Database } from './database.js';
import { SCHEMA_SQL, TABLES_VERSION, VERSION_SQL } from './schema.js';
import { refuseRootClient, type Row, runIn, sqlStateOf } from './transactions.js';

/** How long the start, or an early write, waits for the tables to be checked. */
const PATIENCE_MS = 3000;
const NO_PRIVILEGE = '42501';
/** No such schema, and no such table. */
const MISSING = ['3F000', '42P01'];
const MAKE_THEM = 'Run the SQL that "queuereader outbox schema" prints';

/** Makes the tables, and keeps every write from those of another version. */
export class Tables {
  private ready = false;
  private preparing: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly migrate: boolean,
  ) {}

  /** Rejects with INVALID_OPTION at what a person must mend, and with pg's error while PostgreSQL is away. */
  async prepare(): Promise<void> {
    if (!this.ready) await (this.preparing ??= this.check().finally(() => (this.preparing = undefined)));
  }

  /** As `prepare`, but a PostgreSQL that is away or slow is no failure. */
  async prepareIfReachable(): Promise<void> {
    const prepared = this.prepare().catch((error: unknown) => {
      if (error instanceof QueueReaderError) throw error;
    });
    await Promise.race([prepared, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  /** Has the next `prepare` look again, since a database that failed may have been replaced. */
  doubt(error: unknown): void {
    if (isMissing(error)) this.ready = false;
  }

  /** Runs a statement in the application's transaction, as `runIn` does. Its row has the tables' `version` too. */
  async write(call: string, tx: unknown, sql: string, parameters: string[]): Promise<Row> {
    if (!this.ready) {
      refuseRootClient(call, tx);
      await this.prepareIfReachable();
    }
    const row = await runIn(call, tx, sql, parameters).catch((error: unknown) => {
      this.doubt(error);
      throw isMissing(error) ? missingTables() : error;
    });
    this.checkVersion(row.version);
    return row;
  }

  checkVersion(version: string | null | undefined): void {
    if (version === String(TABLES_VERSION)) return;
    this.ready = false;
    if (!version) throw missingTables();
    throw invalidOption(
      `The tables in the schema queuereader are of version ${version}, and this release knows only version ` +
        `${TABLES_VERSION}. Upgrade queuereader in this service.`,
    );
  }

  private async check(): Promise<void> {
    try {
      let version = await this.readVersion();
      if (version === undefined && this.migrate) {
        await this.database.transaction([], (query) => query(SCHEMA_SQL));
        version = await this.readVersion();
      }
      this.checkVersion(version);
      this.ready = true;
    } catch (error) {
      if (sqlStateOf(error) !== NO_PRIVILEGE) throw error;
      throw invalidOption(
        `OutboxModule may not make or read its tables: ${messageOf(error)}. ${MAKE_THEM} as a user who may, and ` +
          "grant this service's user the schema queuereader and its tables.",
      );
    }
  }

  private async readVersion(): Promise<string | undefined> {
    // Asked first, so that a first start leaves no error in PostgreSQL's log.
    const [table] = await this.database.query(`SELECT to_regclass('queuereader.version')::text AS name`);
    if (!table!.name) return undefined;
    const [row] = await this.database.query(`SELECT ${VERSION_SQL} AS version`);
    return row!.version ?? undefined;
  }
}

function isMissing(error: unknown): boolean {
  return MISSING.includes(sqlStateOf(error) ?? '');
}

function missingTables(): QueueReaderError {
  return invalidOption(
    `This database does not have the tables of the outbox and the inbox. ${MAKE_THEM}, or give OutboxModule ` +
      'this database and leave its migrate option on.',
  );
}
