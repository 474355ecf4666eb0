//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A soakJob is one thing that a program does with a name.
type soakJob func(p *soakProgram, f *family, name string) error

// soakPrograms run on each device at once. Each picks among its jobs for as long as the mount lives.
var soakPrograms = func() [][]soakJob {
	type p = *soakProgram
	writer := []soakJob{p.overwrite, p.overwrite, p.save, p.save, p.rewrite, p.append, p.append, p.delete, p.rename, p.rename}
	reader := []soakJob{p.follow, p.readAndReplace}
	return [][]soakJob{writer, append(writer, p.restore), reader, reader, {p.keep}, {p.keep, p.scratch}}
}()

// A soakProgram is one thread of work in a mount.
type soakProgram struct {
	*soakDevice
	ctx    context.Context
	random *rand.Rand
}

func (p *soakProgram) run(jobs []soakJob) {
	for p.pause(200 * time.Millisecond) {
		// The first families are busy, so that edits collide. In the others, a lost edit would be missed.
		f := p.soak.families[p.random.IntN(1+p.random.IntN(len(p.soak.families)))]
		troubled := p.trouble.watch()
		p.merged()
		err := jobs[p.random.IntN(len(jobs))](p, f, p.nameIn(f))
		if err != nil {
			f.tell("%s got: %v", p.Name, err)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !troubled() {
			p.soak.fault(f, "with nothing amiss, %s got: %v", p.Name, err)
		}
	}
}

func (p *soakProgram) nameIn(f *family) string {
	if f.movable && p.random.IntN(3) == 0 {
		return "b/" + f.name
	}
	return "a/" + f.name
}

// pause waits for a random time, and reports whether to go on.
func (p *soakProgram) pause(limit time.Duration) bool {
	select {
	case <-p.ctx.Done():
		return false
	case <-time.After(time.Duration(p.random.Int64N(int64(limit)))):
		return true
	}
}

// newPiece returns one that lies in the tree, in one block, or in several.
func (p *soakProgram) newPiece() piece {
	limit := []uint32{1 << 10, 8 << 10, 8 << 10, 60 << 10, 700 << 10}[p.random.IntN(5)]
	return piece{p.soak.pieces.Add(1), 1 + p.random.Uint32N(limit/cellSize)}
}

// content reads a handle from its start, now and then past the kernel's cache.
func (p *soakProgram) content(file *os.File) ([]byte, error) {
	if p.random.IntN(3) == 0 {
		_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}
	return io.ReadAll(io.NewSectionReader(file, 0, 1<<40))
}

func (p *soakProgram) pieces(f *family, name string, data []byte) []piece {
	whole, err := piecesIn(data)
	if err != nil {
		p.soak.fault(f, "%s reads a mix in %s: %v", p.Name, name, err)
	}
	return whole
}

// inTurn runs a change, unless another program here is changing the family.
func (p *soakProgram) inTurn(f *family, change func() error) error {
	if !p.uses[f].turn.TryLock() {
		return nil
	}
	defer p.uses[f].turn.Unlock()
	return change()
}

// edit records a change between two ticks.
func (p *soakProgram) edit(f *family, e *edit, change func() error) (err error) {
	e.by = p.Name
	if e.before, err = p.tick(); err != nil {
		return err
	}
	err = change()
	e.after, _ = p.tick()
	f.record(func() { f.edits = append(f.edits, e) })
	if e.piece.cells > 0 {
		f.tell("%s wrote %v: %d bytes, ticks %d to %d, synced: %t", p.Name, e.piece, e.piece.cells*cellSize, e.before, e.after, e.synced)
	}
	return err
}

// wipe reads some names, and then records a change that destroys what they have.
func (p *soakProgram) wipe(f *family, verb string, change func() error, names ...string) error {
	w := wipe{by: p.Name, from: p.mergedBy(p.uses[f].shownSince())}
	for _, name := range names {
		data, err := os.ReadFile(p.Path(name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		w.read = append(w.read, p.pieces(f, name, data)...)
	}
	f.tell("%s %s %s, where it has read %v, having merged %v", p.Name, verb, names, w.read, w.from)
	err := change()
	w.to = p.merged()
	f.record(func() { f.wipes = append(f.wipes, w) })
	f.tell("%s is done, having merged %v", p.Name, w.to)
	return err
}

// write opens a file, and adds a piece at its end once prepare is done with it.
func (p *soakProgram) write(f *family, e *edit, name string, flags int, prepare func(*os.File) error) error {
	use := p.uses[f]
	use.held = use.shownSince()
	defer func() { use.released = time.Now() }()
	file, err := os.OpenFile(p.Path(name), flags|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	if prepare != nil {
		err = prepare(file)
	}
	if e.piece = p.newPiece(); err == nil {
		_, err = file.Write(e.piece.bytes())
	}
	if err == nil {
		err = file.Sync()
		e.synced = err == nil
	}
	return cmp.Or(err, file.Close())
}

// inPlace marks a change that the device's own handles may show.
func (p *soakProgram) inPlace(f *family, change func() error) error {
	p.uses[f].rewriting.Add(1)
	defer p.uses[f].rewriting.Add(1)
	return change()
}

// dawdle sometimes keeps a file open for writing while others change it.
func (p *soakProgram) dawdle() {
	if p.random.IntN(5) == 0 {
		p.pause(2 * time.Second)
	}
}

func (p *soakProgram) overwrite(f *family, name string) error {
	e := &edit{}
	write := func() error { return p.write(f, e, name, os.O_WRONLY|os.O_TRUNC, nil) }
	return p.inTurn(f, func() error {
		return p.edit(f, e, func() error { return p.wipe(f, "overwrites", func() error { return p.inPlace(f, write) }, name) })
	})
}

// save writes a new file, and renames it over the old.
func (p *soakProgram) save(f *family, name string) error {
	e, temporary := &edit{}, fmt.Sprintf("%s.%s%d", name, p.Name, p.random.Uint32())
	return p.inTurn(f, func() error {
		return p.edit(f, e, func() error {
			if err := p.write(f, e, temporary, os.O_WRONLY|os.O_EXCL, nil); err != nil {
				return err
			}
			return p.wipe(f, "saves over", func() error { return os.Rename(p.Path(temporary), p.Path(name)) }, name)
		})
	})
}

// rewrite reads, empties and writes a file through one handle.
func (p *soakProgram) rewrite(f *family, name string) error {
	e := &edit{}
	empty := func(file *os.File) error {
		data, err := p.content(file)
		if err != nil {
			return err
		}
		w := wipe{by: p.Name, read: p.pieces(f, name, data)}
		f.record(func() { f.wipes = append(f.wipes, w) })
		f.tell("%s rewrites %s, where it has read %v", p.Name, name, w.read)
		p.dawdle()
		return p.inPlace(f, func() error { return file.Truncate(0) })
	}
	return p.inTurn(f, func() error { return p.edit(f, e, func() error { return p.write(f, e, name, os.O_RDWR, empty) }) })
}

func (p *soakProgram) append(f *family, name string) error {
	e := &edit{}
	wait := func(*os.File) error {
		f.tell("%s appends to %s", p.Name, name)
		p.dawdle()
		return nil
	}
	return p.inTurn(f, func() error { return p.edit(f, e, func() error { return p.write(f, e, name, os.O_WRONLY, wait) }) })
}

func (p *soakProgram) delete(f *family, name string) error {
	return p.inTurn(f, func() error { return p.wipe(f, "deletes", func() error { return unix.Unlink(p.Path(name)) }, name) })
}

func (p *soakProgram) rename(f *family, name string) error {
	if !f.movable {
		return nil
	}
	to := map[string]string{"a": "b/", "b": "a/"}[filepath.Dir(name)] + f.name
	move := func() error { return unix.Rename(p.Path(name), p.Path(to)) }
	return p.inTurn(f, func() error {
		return p.edit(f, &edit{moves: true}, func() error { return p.wipe(f, "renames "+name+" to", move, to) })
	})
}

// restore may find that a cleaning has taken the past, or that it had no such file.
func (p *soakProgram) restore(f *family, name string) error {
	if !f.movable {
		return nil
	}
	run := func() error {
		r := p.Run("restore", p.Path(name), "--at", "2s ago")
		if f.tell("%s's restore exits with %d: %s", p.Name, r.Exit, r.Err); r.Exit > 1 {
			return fmt.Errorf("restore exits with %d: %s", r.Exit, r.Err)
		}
		return nil
	}
	return p.inTurn(f, func() error {
		return p.edit(f, &edit{moves: true}, func() error { return p.wipe(f, "restores", func() error { return p.inPlace(f, run) }, name) })
	})
}

// hold keeps a file open for some time, and reads it again and again. It must only ever grow.
func (p *soakProgram) hold(f *family, name string, span, interval time.Duration, last func() error) error {
	rewritten := p.uses[f].rewriting.watch()
	file, err := os.Open(p.Path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	opened := time.Now()
	var before []byte
	for more := true; more; more = p.pause(interval) && time.Since(opened) < span {
		troubled := p.trouble.watch()
		now, err := p.content(file)
		switch {
		case rewritten():
			return nil
		case err != nil && !troubled():
			p.soak.fault(f, "%s cannot read %s, open since %s: %v", p.Name, name, opened.Format(storyTime), err)
			return nil
		case err != nil || bytes.Equal(now, before):
		case !bytes.HasPrefix(now, before):
			was, _ := piecesIn(before)
			is, _ := piecesIn(now)
			p.soak.fault(f, "%s's handle of %s, open since %s, went from %v in %d bytes to %v in %d", p.Name, name, opened.Format(storyTime), was, len(before), is, len(now))
			return nil
		default:
			before = now
			p.pieces(f, name, now)
		}
	}
	return last()
}

// follow reads with pauses.
func (p *soakProgram) follow(f *family, name string) error {
	return p.hold(f, name, 2*time.Second, time.Second, func() error { return nil })
}

// keep holds a file through cleanings, and through its deletion.
func (p *soakProgram) keep(f *family, name string) error {
	return p.hold(f, name, 10*time.Second, 5*time.Second, func() error { return nil })
}

// readAndReplace reads steadily, and destroys the file while it is still open.
func (p *soakProgram) readAndReplace(f *family, name string) error {
	destroy := []func(*family, string) error{p.overwrite, p.save, p.delete}[p.random.IntN(3)]
	return p.hold(f, name, 3*time.Second, 100*time.Millisecond, func() error { return destroy(f, name) })
}

// scratch fills an unlinked file with more than the cache holds, and reads it back much later.
func (p *soakProgram) scratch(f *family, name string) error {
	name = fmt.Sprintf("%s.scratch-%s%d", name, p.Name, p.random.Uint32())
	file, err := os.OpenFile(p.Path(name), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := os.Remove(p.Path(name)); err != nil {
		return err
	}
	written := piece{p.soak.pieces.Add(1), 3 << 20 / cellSize}
	if _, err := file.Write(written.bytes()); err != nil {
		return err
	}
	p.pause(10 * time.Second)
	_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	data, err := p.content(file)
	if err == nil && !slices.Equal(p.pieces(f, name, data), []piece{written}) {
		p.soak.fault(f, "%s reads %d bytes from its unlinked %s, and not %v", p.Name, len(data), name, written)
	}
	return err
}
