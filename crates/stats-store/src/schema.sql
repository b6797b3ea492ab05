-- The tables of formats 1 and 2. Counts are unsigned 64-bit numbers held in SQLite's signed ones.

CREATE TABLE tables (
    id          INTEGER PRIMARY KEY,
    folded_name TEXT NOT NULL UNIQUE,
    name        TEXT NOT NULL,
    analyzed_at INTEGER NOT NULL,
    definition  TEXT NOT NULL,
    options     TEXT NOT NULL,
    source      TEXT,
    run         TEXT NOT NULL
) STRICT;

-- What can have statistics: each table as a whole, and each of its partitions.
CREATE TABLE scopes (
    id            INTEGER PRIMARY KEY,
    table_id      INTEGER NOT NULL,
    is_partition  INTEGER NOT NULL,
    folded_name   TEXT NOT NULL,
    name          TEXT NOT NULL,
    position      INTEGER NOT NULL DEFAULT 0,
    fingerprint   TEXT,
    has_stats     INTEGER NOT NULL DEFAULT 0,
    row_count     INTEGER NOT NULL DEFAULT 0,
    modified_rows INTEGER NOT NULL DEFAULT 0,
    sampled_rows  INTEGER NOT NULL DEFAULT 0,
    column_count  INTEGER NOT NULL DEFAULT 0,
    index_count   INTEGER NOT NULL DEFAULT 0,
    analyzed_at   INTEGER NOT NULL DEFAULT 0,
    UNIQUE (table_id, is_partition, folded_name)
) STRICT;

-- A rowid table, so that pages fill up in whatever order the partitions finish.
CREATE TABLE blobs (
    scope_id INTEGER NOT NULL,
    kind     INTEGER NOT NULL,
    position INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    data     BLOB NOT NULL,
    UNIQUE (scope_id, kind, position)
) STRICT;

CREATE TABLE attachments (
    table_id    INTEGER NOT NULL,
    kind        TEXT NOT NULL,
    name        TEXT NOT NULL,
    checksum    INTEGER NOT NULL,
    data        BLOB NOT NULL,
    UNIQUE (table_id, kind, name)
) STRICT;
