package postgrestest

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// realS3 is the address of a server to use in place of the stand-in. Its secrets
// are in the usual variables.
var realS3 = os.Getenv("FAUSTFS_TEST_S3")

// standInSecrets keep the tests and their children from looking for any of the user's.
var standInSecrets = sync.OnceFunc(func() {
	_ = os.Setenv("AWS_ACCESS_KEY_ID", "stand-in")
	_ = os.Setenv("AWS_SECRET_ACCESS_KEY", "stand-in")
})

// A Bucket is a new, empty one.
type Bucket struct {
	URL string

	t      testing.TB
	name   string
	client *minio.Client
	fault  atomic.Pointer[Fault]
}

// A Fault answers a request in the place of next.
type Fault func(w http.ResponseWriter, r *http.Request, next http.Handler)

// NewBucket makes a bucket on the server in FAUSTFS_TEST_S3, or else on a stand-in.
func NewBucket(t testing.TB) *Bucket {
	t.Helper()
	if realS3 == "" {
		return NewStandIn(t)
	}
	return new(Bucket).create(t, realS3)
}

// NewStandIn makes a bucket that can be given faults.
func NewStandIn(t testing.TB) *Bucket {
	t.Helper()
	if realS3 == "" {
		standInSecrets()
	}
	b, next := &Bucket{}, gofakes3.New(s3mem.New()).Server()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := b.fault.Load(); fault != nil && *fault != nil {
			(*fault)(w, r, next)
		} else {
			next.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return b.create(t, server.URL)
}

func (b *Bucket) create(t testing.TB, endpoint string) *Bucket {
	t.Helper()
	u := check.Must(url.Parse(endpoint))(t)
	b.t, b.name = t, strings.ToLower(rand.Text())
	b.URL = endpoint + "/" + b.name + "/some/prefix"
	b.client = check.Must(minio.New(u.Host, &minio.Options{Creds: credentials.NewEnvAWS(), Secure: u.Scheme == "https"}))(t)
	check.OK(t, b.client.MakeBucket(context.Background(), b.name, minio.MakeBucketOptions{}))
	return b
}

// Inject gives a stand-in a fault, or with nil mends it.
func (b *Bucket) Inject(fault Fault) { b.fault.Store(&fault) }

// Objects returns all keys, in order, and their objects' total size.
func (b *Bucket) Objects() (keys []string, size int64) {
	b.t.Helper()
	for object := range b.client.ListObjectsIter(context.Background(), b.name, minio.ListObjectsOptions{Recursive: true}) {
		check.OK(b.t, object.Err)
		keys, size = append(keys, object.Key), size+object.Size
	}
	return keys, size
}

// Get returns an object.
func (b *Bucket) Get(key string) []byte {
	b.t.Helper()
	object := check.Must(b.client.GetObject(context.Background(), b.name, key, minio.GetObjectOptions{}))(b.t)
	defer func() { _ = object.Close() }()
	return check.Must(io.ReadAll(object))(b.t)
}

// Put stores an object, or with nil removes it.
func (b *Bucket) Put(key string, data []byte) {
	b.t.Helper()
	if data == nil {
		check.OK(b.t, b.client.RemoveObject(context.Background(), b.name, key, minio.RemoveObjectOptions{}))
		return
	}
	options := minio.PutObjectOptions{DisableContentSha256: true}
	check.Must(b.client.PutObject(context.Background(), b.name, key, bytes.NewReader(data), int64(len(data)), options))(b.t)
}
