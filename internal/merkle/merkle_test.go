package merkle

import (
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
)

func TestEachPathProvesOnlyItsLeaf(t *testing.T) {
	var leaves []sig.Hash
	for n := range 20 {
		leaves = append(leaves, sig.Sum("leaf", []byte{byte(n)}))
		tree := New(leaves)
		for i := range leaves {
			for j, leaf := range leaves {
				if proven := tree.Path(i).Root(leaf) == tree.Root(); proven != (i == j) {
					t.Fatalf("%d leaves: path %d, leaf %d: %v", len(leaves), i, j, proven)
				}
			}
		}
	}
}
