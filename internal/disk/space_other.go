//go:build !linux

package disk

import "golang.org/x/sys/unix"

func blockUnit(st *unix.Statfs_t) int64 { return int64(st.Bsize) }
