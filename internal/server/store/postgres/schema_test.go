package postgres

import (
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/faustfs/faustfs/crypto"
	"github.com/faustfs/faustfs/internal/codec"
	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/postgres/postgrestest"
	"github.com/faustfs/faustfs/internal/testing/check"
)

func (at site) refusal(t *testing.T) error {
	t.Helper()
	_, _, err := at.try(t)
	return err
}

func testOtherStores(t *testing.T, at *site, cluster *postgrestest.Cluster) {
	s, empty := at.open(t), newSite(t, cluster)
	check.Is(t, site{empty.database, at.bucket, at.key, at.record}.refusal(t), errOtherDatabase)
	check.Is(t, site{empty.database, at.bucket, at.key, nil}.refusal(t), errOtherDatabase)
	check.Is(t, site{at.database, empty.bucket, at.key, at.record}.refusal(t), errNoMarker)
	check.Fails(t, site{at.database, at.bucket, empty.key, nil}.refusal(t), "another key")
	check.Fails(t, site{empty.database, &postgrestest.Bucket{URL: strings.Replace(at.bucket.URL, "/some", "x/some", 1)}, empty.key, nil}.refusal(t), "that the bucket exists")
	check.Equal(t, postgrestest.Exec(t, empty.database, `SELECT count(*) FROM pg_tables WHERE tablename LIKE 'faustfs%'`), "0")
	(&site{empty.database, at.bucket, crypto.NewIdentity(crypto.NewSecret()), nil}).open(t) // servers may share a bucket

	postgrestest.Exec(t, at.database, `UPDATE faustfs_store SET id = 'another'`)
	s.pool.Reset()
	_, _, err := s.Load(t.Context(), volume)
	check.Is(t, err, errOtherDatabase)
}

func testMigrations(t *testing.T, at *site) {
	var starts sync.WaitGroup
	for range 3 {
		starts.Go(func() {
			if s, _, err := at.try(t); err != nil {
				t.Error(err)
			} else {
				_ = s.Close()
			}
		})
	}
	starts.Wait()
	check.OK(t, at.open(t).Save(t.Context(), volume, 0, store.Parts{"a": {1}}))

	released, later := migrations, fstest.MapFS{}
	defer func() { migrations = released }()
	for _, name := range migrationNames() {
		later[name] = &fstest.MapFile{Data: []byte("this one has been applied")}
	}
	migrations = later
	later["migrations/998_half.sql"] = &fstest.MapFile{Data: []byte("ALTER TABLE faustfs_parts ADD COLUMN later integer;")}
	later["migrations/999_other_half.sql"] = &fstest.MapFile{Data: []byte("SELECT 1/0;")}
	check.Fails(t, at.refusal(t), "999_other_half.sql")
	later["migrations/999_other_half.sql"].Data = []byte("UPDATE faustfs_parts SET later = 7;")
	parts, _, err := at.open(t).Load(t.Context(), volume)
	check.OK(t, err)
	check.Equal(t, parts, store.Parts{"a": {1}})
	check.Equal(t, postgrestest.Exec(t, at.database, "SELECT later FROM faustfs_parts"), "7")

	migrations = released
	check.Is(t, at.refusal(t), codec.ErrNewer)
}

func testCorruptState(t *testing.T, at *site) {
	s := at.open(t)
	check.OK(t, s.Save(t.Context(), volume, 0, store.Parts{"a": []byte("signed for")}))
	postgrestest.Exec(t, at.database, `UPDATE faustfs_parts SET data = 'sighed for'`)
	_, _, err := s.Load(t.Context(), volume)
	check.Fails(t, err, "corrupt")
}

func testSettings(t *testing.T, at *site) {
	at.database += "&synchronous_commit=off&default_transaction_isolation=serializable"
	var settings string
	check.OK(t, at.open(t).pool.QueryRow(t.Context(), `SELECT current_setting('synchronous_commit') || ', ' || current_setting('transaction_isolation')`).Scan(&settings))
	check.Equal(t, settings, "on, read committed")
}

// Backend connects to nothing.
func TestURLs(t *testing.T) {
	t.Setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:9")
	for _, url := range []string{"http://127.0.0.1:9/files/a/b/", "s3://files/a/b?region=north"} {
		b := check.Must(parseBucket(url))(t)
		check.Equal(t, []string{b.client.EndpointURL().String(), b.name, b.prefix}, []string{"http://127.0.0.1:9", "files", "a/b"})
	}
	for _, urls := range [][3]string{
		{"postgres://me:hunter2@127.0.0.1:port/db", "s3://files", "--postgres"},
		{"postgres://127.0.0.1/db", "http://me:hunter2@127.0.0.1/files", "holds a secret"},
		{"postgres://127.0.0.1/db", "http://me:hunter2%@127.0.0.1/files", "cannot be read"},
		{"postgres://127.0.0.1/db", "http://127.0.0.1/files?secret=hunter2", "other than region"},
		{"postgres://127.0.0.1/db", "http://127.0.0.1", "names no bucket"},
		{"postgres://127.0.0.1/db", "files", "names no server"},
	} {
		_, err := Backend(urls[0], urls[1])
		check.Fails(t, err, urls[2])
		check.Equal(t, []any{fault.KindOf(err), strings.Contains(err.Error(), "hunter2")}, []any{fault.Usage, false})
	}
}
