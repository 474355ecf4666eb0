package tree

import "bytes"

// scan visits the entries of a stored tree with keys in [from, to), in order,
// until visit returns false.
func (l Loader) scan(root Ref, from, to []byte, visit func(Entry) bool) error {
	if root.Empty() {
		return nil
	}
	n, err := l.node(root, nil)
	if err == nil {
		_, err = l.scanNode(n, nil, from, to, visit)
	}
	return err
}

func (l Loader) scanNode(n *node, after, from, to []byte, visit func(Entry) bool) (more bool, err error) {
	for at := n.search(from); at < len(n.spans); at++ {
		e := n.entry(at)
		if n.level == 0 {
			if !before(e.Key, to) || !visit(e) {
				return false, nil
			}
			continue
		}
		s := n.child(at, after)
		child, err := l.load(s, n)
		if err != nil {
			return false, err
		}
		if more, err := l.scanNode(child, s.after, from, to, visit); !more {
			return false, err
		}
	}
	return true, nil
}

// before reports whether key lies before the bound to, where nil is no bound.
func before(key, to []byte) bool { return to == nil || bytes.Compare(key, to) < 0 }
