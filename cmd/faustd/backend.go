package main

import (
	"github.com/spf13/cobra"

	"github.com/faustfs/faustfs/internal/fault"
	"github.com/faustfs/faustfs/internal/server/store"
)

// backendFlags has an entry for each store but the local one. An entry gives a
// command its flags, and returns the function that reads them once parsed.
var backendFlags = []func(c *cobra.Command) func() (backend store.Backend, chosen bool, err error){replicaFlags, postgresFlags}

// withBackend gives a command the flags of every store. The function that it
// returns gives the chosen one, or the zero Backend for the local store.
func withBackend(c *cobra.Command) func() (store.Backend, error) {
	var readers []func() (store.Backend, bool, error)
	for _, add := range backendFlags {
		readers = append(readers, add(c))
	}
	return func() (picked store.Backend, err error) {
		for _, read := range readers {
			backend, chosen, err := read()
			switch {
			case err != nil:
				return store.Backend{}, err
			case chosen && picked.Open != nil:
				return store.Backend{}, fault.New(fault.Usage, "the flags choose both the %s and the %s store; give those of one", picked.Kind, backend.Kind)
			case chosen:
				picked = backend
			}
		}
		return picked, nil
	}
}
