-- Layout 1. Text that comes from users is bytea, which takes any byte, and is
-- indexed by its digest, which has one length.

CREATE TABLE sluice_layout (version integer NOT NULL);
INSERT INTO sluice_layout VALUES (1);

CREATE TABLE sluice_stores (
    store bytea PRIMARY KEY,
    name text NOT NULL,
    -- Until the first scan has ended, the catalog neither answers nor takes changes.
    built boolean NOT NULL DEFAULT false,
    -- Whoever sets this asks for a scan.
    stale boolean NOT NULL DEFAULT true,
    -- The scan that runs, and when another process may take it over.
    token text,
    lapses timestamptz
);

CREATE FUNCTION sluice_built(wanted bytea) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM sluice_stores WHERE store = wanted AND built) THEN
        RAISE 'the catalog is being built from the bucket';
    END IF;
    RETURN true;
END $$;

CREATE TABLE sluice_files (
    store bytea NOT NULL,
    key bytea NOT NULL,
    id_digest bytea,
    owner_digest bytea NOT NULL,
    route_digest bytea NOT NULL,
    owner bytea NOT NULL,
    route bytea NOT NULL,
    bytes bigint NOT NULL,
    -- A time to the nanosecond and then the key, in bytes that sort as those do.
    created bytea NOT NULL,
    expires bytea,
    -- storage.Info as JSON.
    info bytea NOT NULL,
    PRIMARY KEY (store, key)
);
CREATE INDEX ON sluice_files (store, id_digest);
CREATE INDEX ON sluice_files (store, created);
CREATE INDEX ON sluice_files (store, owner_digest, created);
CREATE INDEX ON sluice_files (store, route_digest, created);
CREATE INDEX ON sluice_files (store, owner_digest, route_digest, created);
CREATE INDEX ON sluice_files (store, expires) WHERE expires IS NOT NULL;

CREATE TABLE sluice_usage (
    store bytea NOT NULL,
    owner_digest bytea NOT NULL,
    route_digest bytea NOT NULL,
    owner bytea NOT NULL,
    route bytea NOT NULL,
    files bigint NOT NULL,
    bytes bigint NOT NULL,
    PRIMARY KEY (store, owner_digest, route_digest)
);

CREATE FUNCTION sluice_count() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        DELETE FROM sluice_usage;
        UPDATE sluice_stores SET built = false, stale = true;
    END IF;
    IF TG_OP IN ('UPDATE', 'DELETE') THEN
        UPDATE sluice_usage SET files = files - 1, bytes = bytes - OLD.bytes
        WHERE (store, owner_digest, route_digest) = (OLD.store, OLD.owner_digest, OLD.route_digest);
        DELETE FROM sluice_usage
        WHERE (store, owner_digest, route_digest) = (OLD.store, OLD.owner_digest, OLD.route_digest) AND files = 0;
    END IF;
    IF TG_OP IN ('UPDATE', 'INSERT') THEN
        INSERT INTO sluice_usage AS u VALUES (NEW.store, NEW.owner_digest, NEW.route_digest, NEW.owner, NEW.route, 1, NEW.bytes)
        ON CONFLICT (store, owner_digest, route_digest) DO UPDATE SET files = u.files + 1, bytes = u.bytes + NEW.bytes;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER sluice_count AFTER INSERT OR UPDATE OR DELETE ON sluice_files FOR EACH ROW EXECUTE FUNCTION sluice_count();
CREATE TRIGGER sluice_emptied AFTER TRUNCATE ON sluice_files EXECUTE FUNCTION sluice_count();

-- The keys at which the bucket and sluice_files may differ.
CREATE TABLE sluice_doubts (
    store bytea NOT NULL,
    token text NOT NULL,
    key bytea NOT NULL,
    -- These are those of a file that is being committed, and null for a deletion.
    id bytea,
    owner_digest bytea,
    -- The process renews this while it is at work.
    lapses timestamptz NOT NULL,
    -- Another process has looked the key up since the doubt lapsed.
    checked boolean NOT NULL DEFAULT false,
    -- The key's file was deleted during the commit.
    disturbed boolean NOT NULL DEFAULT false
);
CREATE INDEX ON sluice_doubts (token);
CREATE INDEX ON sluice_doubts (store, key);
CREATE INDEX ON sluice_doubts (store, lapses);
