package devicesim

import (
	"context"
	"errors"
	"hash/crc32"
	"path"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
)

const xattrName = "user.note"

func (f folder) chmod(ctx context.Context, at string, mode uint32) error {
	st, err := f.stat(ctx, at)
	if err != nil {
		return err
	}
	return f.volume.Metadata.SetAttr(ctx, st.Ino, metadata.Change{Mode: &mode})
}

func (f folder) setXattr(ctx context.Context, at string, value []byte) error {
	st, err := f.stat(ctx, at)
	if err != nil {
		return err
	}
	return f.volume.Metadata.SetXattr(ctx, st.Ino, xattrName, value, metadata.XattrAny)
}

func (f folder) symlink(ctx context.Context, at, target string) error {
	dir, name, err := f.parent(ctx, at, true)
	if err == nil {
		_, err = f.volume.Metadata.Make(ctx, dir, name, records.Attr{Kind: records.Symlink, Mode: 0o777}, []byte(target))
	}
	return err
}

// An appearance is what programs can learn of a node, but for a file's bytes.
type appearance struct {
	records.Attr
	Number   inodes.Number
	Links    uint32
	Size     int64
	Mtime    records.Time
	Target   string
	XattrSum uint32
}

// survey adds all below a directory to found, by the calls that `ls -lR` makes.
func (f folder) survey(ctx context.Context, top string, found map[string]appearance) error {
	dir, err := f.stat(ctx, top)
	if err != nil {
		return err
	}
	entries, err := f.volume.Metadata.List(ctx, dir.Ino, 0, false, func(int, int) bool { return true })
	if err != nil {
		return err
	}
	for _, e := range entries[2:] { // after "." and ".."
		at := path.Join(top, e.Name)
		if found[at], err = f.appearance(ctx, at); err == nil && e.Stat.Kind == records.Directory {
			err = f.survey(ctx, at, found)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f folder) appearance(ctx context.Context, at string) (appearance, error) {
	st, err := f.stat(ctx, at)
	if err != nil {
		return appearance{}, err
	}
	a := appearance{Attr: st.Attr, Number: st.Number, Links: st.Links, Size: st.Size, Mtime: st.Mtime}
	if st.Kind == records.Symlink {
		target, err := f.volume.Metadata.Readlink(ctx, st.Ino)
		a.Target = string(target)
		return a, err
	}
	value, err := f.volume.Metadata.Xattr(ctx, st.Ino, xattrName)
	if a.XattrSum = crc32.ChecksumIEEE(value); errors.Is(err, metadata.ErrNoXattr) {
		err = nil
	}
	return a, err
}
