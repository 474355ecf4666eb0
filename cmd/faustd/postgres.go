package main

import (
	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server/store"
	"github.com/faustfs/faustfs/internal/server/store/postgres"
)

func postgresFlags(c *cobra.Command) backendReader {
	database := c.Flags().String("postgres", "", "keep state in the PostgreSQL database at `URL`, such as postgres://faustfs@db/faustfs")
	bucket := c.Flags().String("s3", "", "keep blocks in the bucket at `URL`: https://HOST/BUCKET[/PREFIX] or s3://BUCKET[/PREFIX]")
	return func() (store.Backend, error) {
		if !c.Flags().Changed("postgres") && !c.Flags().Changed("s3") {
			return store.Backend{}, nil
		}
		if *database == "" || *bucket == "" {
			return store.Backend{}, fault.New(fault.Usage, "--postgres and --s3 go together; give a URL for each")
		}
		return postgres.Backend(*database, *bucket)
	}
}
