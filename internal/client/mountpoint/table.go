package mountpoint

import (
	"slices"

	"github.com/moby/sys/mountinfo"
)

// A table is the kernel's list of mounts. It has the covered ones too, in no order that tells which those are.
type table []*mountinfo.Info

func readTable() table {
	t, _ := mountinfo.GetMounts(nil)
	return t
}

func ours(m *mountinfo.Info) bool { return m != nil && m.FSType == "fuse."+Subtype }

// visible returns the mount that a resolved path leads into, or nil. As the kernel
// does, it goes from each mount to the first that it meets within that one.
func (t table) visible(path string) (top *mountinfo.Info) {
	along := slices.DeleteFunc(slices.Clone(t), func(m *mountinfo.Info) bool {
		_, ok := Within(m.Mountpoint, path)
		return !ok
	})
	isParent := func(m, child *mountinfo.Info) bool { return m.ID == child.Parent && m.ID != child.ID }
	for {
		next := -1
		for n, m := range along {
			if top == nil && slices.ContainsFunc(along, func(other *mountinfo.Info) bool { return isParent(other, m) }) || top != nil && m.Parent != top.ID {
				continue
			}
			if next < 0 || len(m.Mountpoint) < len(along[next].Mountpoint) {
				next = n
			}
		}
		if next < 0 {
			return top
		}
		top = along[next]
		along = slices.Delete(along, next, next+1)
	}
}

// at returns the mount that shows on path itself, or nil.
func (t table) at(path string) *mountinfo.Info {
	if m := t.visible(path); m != nil && m.Mountpoint == path {
		return m
	}
	return nil
}

// covers reports whether a volume is mounted on path, and something else shows there.
func (t table) covers(path string) bool {
	return !ours(t.at(path)) && slices.ContainsFunc(t, func(m *mountinfo.Info) bool { return ours(m) && m.Mountpoint == path })
}
