package volume

import (
	"errors"
	"maps"
	"slices"

	"github.com/faustfs/faustfs/internal/tree"
)

// resealFiles reseals what open files hold. The volume is frozen, and its state has been
// resealed, so no other foreign block can come to them.
func (v *Volume) resealFiles(r *resealing) error {
	v.mu.Lock()
	files := slices.Collect(maps.Values(v.files))
	v.mu.Unlock()
	for _, f := range files {
		if err := v.resealFile(r, f); err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) resealFile(r *resealing, f *file) (err error) {
	// Each field is replaced on its own, as resealing may need the network.
	payload := func(field func() *[]byte) {
		v.mu.Lock()
		defer v.mu.Unlock()
		if p := field(); p != nil && err == nil {
			old := *p
			v.mu.Unlock()
			resealed, resealing := r.payload(old)
			v.mu.Lock()
			if err = resealing; field() == p && string(*p) == string(old) {
				*p = resealed
			}
		}
	}
	payload(func() *[]byte {
		if f.behind == nil {
			return nil
		}
		return &f.behind.content.payload
	})
	payload(func() *[]byte { return &f.base.payload })
	v.mu.Lock()
	d, copied, xattrs, states := f.draft, f.copied, f.lastXattrs, []**tree.Map{&f.lost, &f.xattrs}
	v.mu.Unlock()
	for n := range copied {
		payload(func() *[]byte { return &copied[n] })
	}
	for n := range xattrs {
		payload(func() *[]byte { return &xattrs[n].payload })
	}
	for _, field := range states {
		v.mu.Lock()
		state := *field
		v.mu.Unlock()
		if state != nil && err == nil {
			state, err = r.treeMap(state, r.record)
			v.mu.Lock()
			*field = state
			v.mu.Unlock()
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	extents, resealing := r.treeMap(d.extents, r.extent)
	d.extents = extents
	return errors.Join(err, r.tolerate(resealing))
}
