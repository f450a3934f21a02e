/** It rises when a release could no longer use the tables of another. */
export const TABLES_VERSION = 1;

/** "queuerea" in ASCII. */
const MIGRATION_LOCK = '8175552240713426273';

/** Makes the tables. It can be run again, and by several instances at once, inside a transaction. */
export const SCHEMA_SQL = `SELECT pg_advisory_xact_lock(${MIGRATION_LOCK});

-- CREATE SCHEMA IF NOT EXISTS would need the right to create one, even where it exists.
DO $$ BEGIN
  IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'queuereader') THEN CREATE SCHEMA queuereader; END IF;
END $$;

CREATE TABLE IF NOT EXISTS queuereader.version (version integer PRIMARY KEY);

CREATE TABLE IF NOT EXISTS queuereader.outbox (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  due_at timestamptz NOT NULL,
  -- When the relay next tries it: due_at, or later after a failure.
  try_at timestamptz NOT NULL,
  copies smallint NOT NULL DEFAULT 1,
  min_copies smallint NOT NULL DEFAULT 1,
  failures integer NOT NULL DEFAULT 0,
  refused boolean NOT NULL DEFAULT false,
  service text COLLATE "C" NOT NULL,
  topic text COLLATE "C" NOT NULL,
  -- The relay clears it before it publishes, so a row that has one can still be replaced or cancelled.
  key text COLLATE "C",
  body bytea NOT NULL CHECK (octet_length(body) > 0),
  error text
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX IF NOT EXISTS outbox_next ON queuereader.outbox (service, try_at, id);
CREATE UNIQUE INDEX IF NOT EXISTS outbox_key ON queuereader.outbox (service, topic, key) WHERE key IS NOT NULL;
CREATE INDEX IF NOT EXISTS outbox_failed ON queuereader.outbox (service, refused, due_at) WHERE error IS NOT NULL;

CREATE TABLE IF NOT EXISTS queuereader.inbox (
  expires_at timestamptz NOT NULL,
  reader text COLLATE "C" NOT NULL,
  key text COLLATE "C" NOT NULL,
  PRIMARY KEY (reader, key)
);
CREATE INDEX IF NOT EXISTS inbox_expiry ON queuereader.inbox (expires_at);

INSERT INTO queuereader.version SELECT ${TABLES_VERSION} WHERE NOT EXISTS (SELECT FROM queuereader.version);
`;

/** An SQL expression for the version of the tables, as text. */
export const VERSION_SQL = '(SELECT max(version)::text FROM queuereader.version)';
/** An SQL condition that keeps a statement from writing to the tables of another version. */
export const IS_OUR_VERSION = `${VERSION_SQL} = '${TABLES_VERSION}'`;
