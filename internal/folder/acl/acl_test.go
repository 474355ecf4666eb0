package acl

import (
	"slices"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

var (
	plain = List{{owner, 6, noID}, {owningGroup, 4, noID}, {others, 0, noID}}
	full  = List{{owner, 7, noID}, {namedUser, 6, 1}, {namedUser, 4, 2}, {owningGroup, 1, noID}, {namedGroup, 2, 3}, {mask, 5, noID}, {others, 4, noID}}
)

func TestTheModeStandsForTheMaskOrElseTheGroup(t *testing.T) {
	check.Equal(t, []uint32{plain.Mode(), full.Mode()}, []uint32{0o640, 0o754})
	check.Equal(t, []bool{plain.Extended(), full.Extended()}, []bool{false, true})
	check.Equal(t, full.WithMode(0o4123), List{{owner, 1, noID}, full[1], full[2], full[3], full[4], {mask, 2, noID}, {others, 3, noID}})
}

func TestMalformedListsAreNone(t *testing.T) {
	with := func(at int, e entry) []byte { return slices.Replace(slices.Clone(full), at, at+1, e).Encode() }
	without := func(at int) []byte { return slices.Delete(slices.Clone(full), at, at+1).Encode() }
	grown := func(users int) []byte {
		return slices.Insert(slices.Clone(full), 1, slices.Repeat(full[1:2], users)...).Encode()
	}
	check.Equal(t, len(Decode(grown(504))), 511)
	for name, data := range map[string][]byte{
		"nothing": nil, "no entries": List{}.Encode(), "cut short": full.Encode()[:30], "too long": grown(505),
		"another version": append([]byte{3}, full.Encode()[1:]...),
		"no owner":        without(0), "no group": without(3), "no mask": without(5), "no others": without(6),
		"two owners": with(1, full[0]), "out of order": with(4, full[1]), "nobody's": with(1, entry{namedUser, 4, noID}),
		"two tags": with(2, entry{owner | namedUser, 4, 2}), "no tag": with(0, entry{}), "unknown rights": with(1, entry{namedUser, 8, 1}),
		"an unknown tag": append(slices.Clone(full), entry{others << 1, 0, noID}).Encode(),
	} {
		if Decode(data) != nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(plain.Encode(), uint32(0o755))
	f.Add(full.Encode(), uint32(0o2640))
	f.Fuzz(func(t *testing.T, data []byte, mode uint32) {
		if l := Decode(data); l != nil {
			check.Equal(t, Decode(l.Encode()), l)
			check.Equal(t, Decode(l.WithMode(mode).Encode()).Mode(), mode&0o777)
		}
	})
}
