package foldertest

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/faustfs/faustfs/internal/folder/inodes"
	"github.com/faustfs/faustfs/internal/folder/metadata"
	"github.com/faustfs/faustfs/internal/folder/records"
	"github.com/faustfs/faustfs/internal/testing/check"
)

// Find looks a path up.
func (m *Member) Find(name string) (st inodes.Stat, err error) {
	st, err = m.Metadata.Stat(m.Ctx, inodes.Root)
	for part := range strings.SplitSeq(name, "/") {
		if part != "" && part != "." && err == nil {
			st, err = m.Metadata.Lookup(m.Ctx, st.Ino, part)
		}
	}
	return st, err
}

// Stat is Find for a path that must be there.
func (m *Member) Stat(name string) inodes.Stat {
	m.T.Helper()
	return check.Must(m.Find(name))(m.T)
}

// Ino returns the inode at a path.
func (m *Member) Ino(name string) inodes.Ino {
	m.T.Helper()
	return m.Stat(name).Ino
}

// At returns the directory of a path, and its last name.
func (m *Member) At(name string) (dir inodes.Ino, base string) {
	m.T.Helper()
	return m.Ino(path.Dir(name)), path.Base(name)
}

// Open opens a file for writing, and makes it if need be.
func (m *Member) Open(name string) inodes.Ino {
	m.T.Helper()
	if st, err := m.Find(name); err == nil {
		check.Must(m.Files.Open(m.Ctx, st.Ino, true))(m.T)
		return st.Ino
	}
	dir, base := m.At(name)
	return check.Must(m.Metadata.Create(m.Ctx, dir, base, records.Attr{Mode: 0o644}, true))(m.T).Ino
}

// Pwrite writes all of data to an open file.
func (m *Member) Pwrite(ino inodes.Ino, offset int64, data string) {
	m.T.Helper()
	_, n, err := m.Files.Write(m.Ctx, ino, offset, []byte(data))
	check.OK(m.T, err)
	check.Equal(m.T, n, len(data))
}

// Rewrite replaces the content of an open file.
func (m *Member) Rewrite(ino inodes.Ino, data string) {
	m.T.Helper()
	check.OK(m.T, m.Files.Truncate(m.Ctx, ino, 0, true))
	m.Pwrite(ino, 0, data)
}

// Release undoes Open.
func (m *Member) Release(ino inodes.Ino) {
	m.T.Helper()
	check.OK(m.T, m.Files.Release(m.Ctx, ino, true))
}

// Put makes or replaces a file.
func (m *Member) Put(name, data string) {
	m.T.Helper()
	ino := m.Open(name)
	m.Rewrite(ino, data)
	m.Release(ino)
}

// ReadOpen returns all that the handles of a file see.
func (m *Member) ReadOpen(ino inodes.Ino) string {
	m.T.Helper()
	data := make([]byte, check.Must(m.Metadata.Stat(m.Ctx, ino))(m.T).Size+1)
	return string(data[:check.Must(m.Files.Read(m.Ctx, ino, 0, data))(m.T)])
}

// Read opens a file, and returns its content.
func (m *Member) Read(ino inodes.Ino) string {
	m.T.Helper()
	check.Must(m.Files.Open(m.Ctx, ino, false))(m.T)
	defer func() { check.OK(m.T, m.Files.Release(m.Ctx, ino, false)) }()
	return m.ReadOpen(ino)
}

// Mkdir makes a directory.
func (m *Member) Mkdir(name string) error {
	dir, base := m.At(name)
	_, err := m.Metadata.Make(m.Ctx, dir, base, records.Attr{Kind: records.Directory, Mode: 0o755}, nil)
	return err
}

// Mv renames.
func (m *Member) Mv(from, to string, mode metadata.RenameMode) error {
	fromDir, fromName := m.At(from)
	toDir, toName := m.At(to)
	return m.Metadata.Rename(m.Ctx, fromDir, fromName, toDir, toName, mode)
}

// Ln makes a hard link.
func (m *Member) Ln(from, to string) error {
	dir, base := m.At(to)
	_, err := m.Metadata.Link(m.Ctx, m.Ino(from), dir, base)
	return err
}

// Rm removes a file or an empty directory.
func (m *Member) Rm(name string) error {
	dir, base := m.At(name)
	return m.Metadata.Remove(m.Ctx, dir, base, m.Stat(name).Kind == records.Directory)
}

// Run runs commands like a shell's, with semicolons between them.
func (m *Member) Run(script string) {
	m.T.Helper()
	for command := range strings.SplitSeq(script, ";") {
		var err error
		switch args := append(strings.Fields(command), ""); args[0] {
		case "put":
			m.Put(args[1], args[2])
		case "mkdir":
			err = m.Mkdir(args[1])
		case "mv":
			err = m.Mv(args[1], args[2], metadata.Replace)
		case "ln":
			err = m.Ln(args[1], args[2])
		case "rm":
			err = m.Rm(args[1])
		case "touch":
			err = m.Metadata.SetAttr(m.Ctx, m.Ino(args[1]), metadata.Change{Mtime: &records.Time{Seconds: 1}})
		case "chmod":
			var mode uint32
			check.Must(fmt.Sscanf(args[1], "%o", &mode))(m.T)
			err = m.Metadata.SetAttr(m.Ctx, m.Ino(args[2]), metadata.Change{Mode: &mode})
		case "tag":
			err = m.Metadata.SetXattr(m.Ctx, m.Ino(args[1]), args[2], []byte(args[3]), metadata.XattrAny)
		default:
			check.Equal(m.T, args[0], "")
		}
		if err != nil {
			m.T.Fatalf("%s: %v", command, err)
		}
	}
}

// Visit visits all below a directory, parents first.
func (m *Member) Visit(dir inodes.Ino, prefix string, visit func(name string, st inodes.Stat)) {
	for _, e := range check.Must(m.Metadata.List(m.Ctx, dir, records.FirstCookie-1, true, func(int, int) bool { return true }))(m.T) {
		if visit(prefix+e.Name, e.Stat); e.Stat.Kind == records.Directory {
			m.Visit(e.Stat.Ino, prefix+e.Name+"/", visit)
		}
	}
}

// Tree maps each path to its content, or to "/" for a directory.
func (m *Member) Tree() map[string]string {
	files := map[string]string{}
	m.Visit(inodes.Root, "", func(name string, st inodes.Stat) {
		if files[name] = "/"; st.Kind == records.Regular {
			files[name] = m.Read(st.Ino)
		}
	})
	return files
}

// Listing shows a member's files in a line, without the time in conflict names.
func (m *Member) Listing() string {
	var items []string
	files := m.Tree()
	for _, name := range slices.Sorted(maps.Keys(files)) {
		items = append(items, strings.Replace(name+"="+files[name], "=/", "/", 1))
	}
	return strings.ReplaceAll(strings.Join(items, " "), "-20261220-120000", "")
}

// OpenToRead opens a file for reading.
func (m *Member) OpenToRead(name string) inodes.Ino {
	m.T.Helper()
	ino := m.Ino(name)
	check.Must(m.Files.Open(m.Ctx, ino, false))(m.T)
	return ino
}

// Fill makes empty files, named by their numbers, in a new directory.
func (m *Member) Fill(name string, files int) {
	check.OK(m.T, m.Mkdir(name))
	dir := m.Ino(name)
	for n := range files {
		st, err := m.Metadata.Make(m.Ctx, dir, fmt.Sprint(n), records.Attr{Kind: records.Regular}, nil)
		check.OK(m.T, err)
		m.Files.Forget(st.Ino, 1)
		check.OK(m.T, m.Compact(m.Ctx))
	}
}
