-- A catalog of layout 1 with two files, from pg_dump --inserts. It must never change.
CREATE FUNCTION public.sluice_built(wanted bytea) RETURNS boolean
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM sluice_stores WHERE store = wanted AND built) THEN
        RAISE 'the catalog is being built from the bucket';
    END IF;
    RETURN true;
END $$;
CREATE FUNCTION public.sluice_count() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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
CREATE TABLE public.sluice_doubts (
    store bytea NOT NULL,
    token text NOT NULL,
    key bytea NOT NULL,
    id bytea,
    owner_digest bytea,
    lapses timestamp with time zone NOT NULL,
    checked boolean DEFAULT false NOT NULL,
    disturbed boolean DEFAULT false NOT NULL
);
CREATE TABLE public.sluice_files (
    store bytea NOT NULL,
    key bytea NOT NULL,
    id_digest bytea,
    owner_digest bytea NOT NULL,
    route_digest bytea NOT NULL,
    owner bytea NOT NULL,
    route bytea NOT NULL,
    bytes bigint NOT NULL,
    created bytea NOT NULL,
    expires bytea,
    info bytea NOT NULL
);
CREATE TABLE public.sluice_layout (
    version integer NOT NULL
);
CREATE TABLE public.sluice_stores (
    store bytea NOT NULL,
    name text NOT NULL,
    built boolean DEFAULT false NOT NULL,
    stale boolean DEFAULT true NOT NULL,
    token text,
    lapses timestamp with time zone
);
CREATE TABLE public.sluice_usage (
    store bytea NOT NULL,
    owner_digest bytea NOT NULL,
    route_digest bytea NOT NULL,
    owner bytea NOT NULL,
    route bytea NOT NULL,
    files bigint NOT NULL,
    bytes bigint NOT NULL
);
INSERT INTO public.sluice_files VALUES ('\xf16d05ec6b29248d2c61adb1e9263f78', '\x323032362fe5b1a5e6adb4e69bb82e747874', '\xbdb339768bc5e4fecbe55a442056919b', '\x49915e0d7d4b402e3017d010bc1c0e83', '\xd737d85deb9921d6b8825466bfb27fbe', '\x616e6e', '\x2f6272696566', 30, '\x800000006b0ec4d000000005323032362fe5b1a5e6adb4e69bb82e747874', '\x800000006b0ed2e000000005323032362fe5b1a5e6adb4e69bb82e747874', '\x7b226b6579223a22323032362fe5b1a5e6adb4e69bb82e747874222c226964223a226262626262626262626262626262626262626262626262626262626262626262222c226e616d65223a22e5b1a5e6adb4e69bb82e747874222c22636f6e74656e745f74797065223a22746578742f706c61696e222c2273697a65223a31302c22656e636f64696e67223a22677a6970222c226465636f6465645f73697a65223a33302c226f776e6572223a22616e6e222c22726f757465223a222f6272696566222c2263726561746564223a22323032362d31322d30315431333a30303a30302e3030303030303030355a222c2265787069726573223a22323032362d31322d30315431343a30303a30302e3030303030303030355a227d');
INSERT INTO public.sluice_files VALUES ('\xf16d05ec6b29248d2c61adb1e9263f78', '\x68656c6c6f', '\x3ba3f5f43b92602683c19aee62a20342', '\x49915e0d7d4b402e3017d010bc1c0e83', '\x9a5ea6ccd4dc13823617991b0dda4e30', '\x616e6e', '\x2f75706c6f6164', 10, '\x800000006b0eb6c00000000568656c6c6f', NULL, '\x7b226b6579223a2268656c6c6f222c226964223a226161616161616161616161616161616161616161616161616161616161616161222c2273697a65223a31302c226f776e6572223a22616e6e222c22726f757465223a222f75706c6f6164222c2263726561746564223a22323032362d31322d30315431323a30303a30302e3030303030303030355a227d');
INSERT INTO public.sluice_layout VALUES (1);
INSERT INTO public.sluice_stores VALUES ('\xf16d05ec6b29248d2c61adb1e9263f78', 'fixture', true, false, NULL, NULL);
INSERT INTO public.sluice_usage VALUES ('\xf16d05ec6b29248d2c61adb1e9263f78', '\x49915e0d7d4b402e3017d010bc1c0e83', '\xd737d85deb9921d6b8825466bfb27fbe', '\x616e6e', '\x2f6272696566', 1, 30);
INSERT INTO public.sluice_usage VALUES ('\xf16d05ec6b29248d2c61adb1e9263f78', '\x49915e0d7d4b402e3017d010bc1c0e83', '\x9a5ea6ccd4dc13823617991b0dda4e30', '\x616e6e', '\x2f75706c6f6164', 1, 10);
ALTER TABLE ONLY public.sluice_files
    ADD CONSTRAINT sluice_files_pkey PRIMARY KEY (store, key);
ALTER TABLE ONLY public.sluice_stores
    ADD CONSTRAINT sluice_stores_pkey PRIMARY KEY (store);
ALTER TABLE ONLY public.sluice_usage
    ADD CONSTRAINT sluice_usage_pkey PRIMARY KEY (store, owner_digest, route_digest);
CREATE INDEX sluice_doubts_store_key_idx ON public.sluice_doubts USING btree (store, key);
CREATE INDEX sluice_doubts_store_lapses_idx ON public.sluice_doubts USING btree (store, lapses);
CREATE INDEX sluice_doubts_token_idx ON public.sluice_doubts USING btree (token);
CREATE INDEX sluice_files_store_created_idx ON public.sluice_files USING btree (store, created);
CREATE INDEX sluice_files_store_expires_idx ON public.sluice_files USING btree (store, expires) WHERE (expires IS NOT NULL);
CREATE INDEX sluice_files_store_id_digest_idx ON public.sluice_files USING btree (store, id_digest);
CREATE INDEX sluice_files_store_owner_digest_created_idx ON public.sluice_files USING btree (store, owner_digest, created);
CREATE INDEX sluice_files_store_owner_digest_route_digest_created_idx ON public.sluice_files USING btree (store, owner_digest, route_digest, created);
CREATE INDEX sluice_files_store_route_digest_created_idx ON public.sluice_files USING btree (store, route_digest, created);
CREATE TRIGGER sluice_count AFTER INSERT OR DELETE OR UPDATE ON public.sluice_files FOR EACH ROW EXECUTE FUNCTION public.sluice_count();
CREATE TRIGGER sluice_emptied AFTER TRUNCATE ON public.sluice_files FOR EACH STATEMENT EXECUTE FUNCTION public.sluice_count();
