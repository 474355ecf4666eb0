package volume

import (
	"cmp"
	"slices"

	"github.com/faustfs/faustfs/internal/folder/tree"
)

// resealFiles reseals what open files hold. The volume is frozen, and its state has been
// resealed, so no other foreign block can come to them.
func (v *Volume) resealFiles(r *resealing) error {
	v.mu.Lock()
	files := v.openFiles()
	v.mu.Unlock()
	for _, f := range files {
		for done := false; !done; {
			v.mu.Lock()
			was := *f
			v.mu.Unlock()
			is, err := r.file(was)
			if err != nil {
				return err
			}
			v.mu.Lock()
			if done = f.draft == was.draft; done { // or else it has caught up meanwhile
				f.base, f.behind, f.copied, f.lastXattrs, f.lost, f.xattrs = is.base, is.behind, is.copied, is.lastXattrs, is.lost, is.xattrs
			}
			v.mu.Unlock()
		}
	}
	return nil
}

// file returns f with all that it names resealed. Its draft changes in place.
func (r *resealing) file(f file) (_ file, err error) {
	f.copied, f.lastXattrs = slices.Clone(f.copied), slices.Clone(f.lastXattrs)
	payloads := []*[]byte{&f.base.payload}
	if f.behind != nil {
		f.behind = new(*f.behind)
		payloads = append(payloads, &f.behind.content.payload)
	}
	for n := range f.copied {
		payloads = append(payloads, &f.copied[n])
	}
	for n := range f.lastXattrs {
		payloads = append(payloads, &f.lastXattrs[n].payload)
	}
	for _, payload := range payloads {
		if err == nil {
			*payload, err = r.payload(*payload)
		}
	}
	for _, records := range []**tree.Map{&f.lost, &f.xattrs} {
		if *records != nil && err == nil {
			*records, err = r.treeMap(*records, r.record)
		}
	}
	f.draft.mu.Lock()
	defer f.draft.mu.Unlock()
	extents, resealing := r.treeMap(f.draft.extents, r.extent)
	f.draft.extents = extents
	f.draft.lastExtents.Store(extents.Clone())
	return f, cmp.Or(err, r.tolerate(resealing))
}
