package volume

import (
	"github.com/faustfs/faustfs/internal/fault"
)

// checkRecord says why a member that follows the format would not have stored a value under a key.
func checkRecord(key, data []byte) error {
	r, err := decodeRecord(data)
	if err != nil || !r.present() {
		return err
	}
	id, t, suffix := splitKey(key)
	fits := len(suffix) == 0
	switch t {
	case tagAttr:
		var a Attr
		a, err = decodeAttr(r.payload)
		fits = fits && (id != rootID || a.Kind == Directory)
	case tagTimes:
		_, err = decodeTimes(r.payload)
	case tagContent, tagXattr:
		var c content
		c, err = decodeContent(r.payload)
		fits = fits != (t == tagXattr) && len(c.inline) <= maxXattr
	case tagPlace:
		_, err = decodePlace(r.payload)
		fits = id != rootID && (fits || len(suffix) == len(id) && nodeID(suffix) != nodeID{})
	case tagUnlinked, tagTouched:
	default:
		fits = false
	}
	if err == nil && !fits {
		err = fault.New(fault.Damaged, "the volume's tree holds a record that does not fit its key")
	}
	return err
}
