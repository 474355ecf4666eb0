package codec

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/faustfs/faustfs/internal/testing/check"
)

// The encoder silently leaves out both of two fields with one key.
func TestNoStructGivesAKeyTwice(t *testing.T) {
	files, key, seen := token.NewFileSet(), regexp.MustCompile(`cbor:"\d+,`), 0
	inspect := func(node ast.Node) bool {
		s, ok := node.(*ast.StructType)
		if !ok {
			return true
		}
		taken := map[string]bool{}
		for _, field := range s.Fields.List {
			if field.Tag == nil || !key.MatchString(field.Tag.Value) {
				continue
			}
			k := key.FindString(field.Tag.Value)
			if seen++; taken[k] || len(field.Names) > 1 {
				t.Errorf("%s: the key is taken", files.Position(field.Pos()))
			}
			taken[k] = true
		}
		return true
	}
	check.OK(t, filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && filepath.Ext(path) == ".go" {
			ast.Inspect(check.Must(parser.ParseFile(files, path, nil, parser.SkipObjectResolution))(t), inspect)
		}
		return err
	}))
	check.Equal(t, seen > 100, true)
}
