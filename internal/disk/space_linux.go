package disk

import "golang.org/x/sys/unix"

// blockUnit is what a file system counts its blocks in. Bsize is only the size that it likes to transfer.
func blockUnit(st *unix.Statfs_t) int64 { return int64(st.Frsize) } //nolint:unconvert // it has 32 bits on some processors
