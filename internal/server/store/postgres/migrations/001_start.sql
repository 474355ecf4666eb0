-- One row: whose store this is.
CREATE TABLE faustfs_store (
	single     boolean PRIMARY KEY DEFAULT true CHECK (single),
	id         bytea NOT NULL,
	server_key bytea NOT NULL,
	marked     boolean NOT NULL DEFAULT false -- the bucket has its marker
);

CREATE TABLE faustfs_generations (
	id       bytea PRIMARY KEY,
	revision bigint NOT NULL
);

CREATE TABLE faustfs_parts (
	generation bytea NOT NULL REFERENCES faustfs_generations,
	name       text COLLATE "C" NOT NULL,
	data       bytea NOT NULL,
	checksum   bytea NOT NULL,
	PRIMARY KEY (generation, name)
);

-- Never holds a committed row. Writing to it makes a commit wait for the standbys.
CREATE TABLE faustfs_barrier (id uuid PRIMARY KEY DEFAULT gen_random_uuid());

-- A generation's row is locked by every change to its segments and blocks.
CREATE TABLE faustfs_shelves (
	generation bytea PRIMARY KEY,
	bytes      bigint NOT NULL DEFAULT 0, -- in its segments
	swept      bytea NOT NULL DEFAULT ''  -- the bucket has no stray object up to this segment
);

-- The keys of these two are single columns, so that a query has one index to use.
-- Given part of a key, the planner takes a young volume for an empty one, and
-- reads all of its rows.
CREATE TABLE faustfs_segments (
	id         bytea PRIMARY KEY,
	generation bytea NOT NULL,
	size       integer NOT NULL,
	live       integer NOT NULL -- bytes of the records that faustfs_blocks points to
);

CREATE INDEX faustfs_segments_by_generation ON faustfs_segments ((generation || id));

CREATE TABLE faustfs_blocks (
	key     bytea PRIMARY KEY, -- the generation, then the block's name
	segment bytea NOT NULL REFERENCES faustfs_segments,
	start   integer NOT NULL,
	size    integer NOT NULL,
	member  bigint NOT NULL,
	outbox  bigint NOT NULL
);

CREATE INDEX faustfs_blocks_by_segment ON faustfs_blocks (segment);
