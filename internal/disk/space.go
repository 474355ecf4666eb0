package disk

import "golang.org/x/sys/unix"

// Space returns the size of the file system that holds path, and how much of it this user may still fill, in bytes.
func Space(path string) (total, free int64, err error) {
	var st unix.Statfs_t
	err = unix.Statfs(path, &st)
	return int64(st.Blocks) * blockUnit(&st), int64(st.Bavail) * blockUnit(&st), err
}
