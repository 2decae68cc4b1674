// Package merkle proves that a hash is one of many under a single root.
package merkle

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

const maxDepth = 32

// Tree is a binary hash tree, from its leaves up. A node without a sibling
// moves up unchanged. Leaves must be hashed under a domain of their own, so
// that none can pass for an inner node.
type Tree [][]sig.Hash

func parent(left, right sig.Hash) sig.Hash { return sig.Sum("quorate/1/node", left[:], right[:]) }

// New builds the tree over leaves.
func New(leaves []sig.Hash) Tree {
	t := Tree{leaves}
	for level := leaves; len(level) > 1; level = t[len(t)-1] {
		up := make([]sig.Hash, (len(level)+1)/2)
		for i := range up {
			up[i] = level[2*i]
			if 2*i+1 < len(level) {
				up[i] = parent(level[2*i], level[2*i+1])
			}
		}
		t = append(t, up)
	}
	return t
}

// Root returns the root, which is zero for a tree without leaves.
func (t Tree) Root() sig.Hash {
	if top := t[len(t)-1]; len(top) > 0 {
		return top[0]
	}
	return sig.Hash{}
}

// Step is a sibling on the way from a leaf to the root.
type Step struct {
	Left bool     `json:"left"`
	Hash sig.Hash `json:"hash"`
}

// Path leads from a leaf to the root.
type Path []Step

// Path returns the path from the leaf at index i.
func (t Tree) Path(i int) Path {
	path := make(Path, 0, len(t)-1)
	for _, level := range t {
		if sibling := i ^ 1; sibling < len(level) {
			path = append(path, Step{Left: sibling < i, Hash: level[sibling]})
		}
		i /= 2
	}
	return path
}

// Root returns the root that the path reaches from leaf.
func (p Path) Root(leaf sig.Hash) sig.Hash {
	for _, step := range p {
		if step.Left {
			leaf = parent(step.Hash, leaf)
		} else {
			leaf = parent(leaf, step.Hash)
		}
	}
	return leaf
}

// Encode writes the path.
func (p Path) Encode(w *codec.Writer) {
	codec.WriteList(w, p, func(s Step, w *codec.Writer) {
		w.Bool(s.Left)
		s.Hash.Encode(w)
	})
}

// ReadPath reads a path.
func ReadPath(r *codec.Reader) Path {
	return codec.ReadList(r, maxDepth, func(r *codec.Reader) Step { return Step{r.Bool(), sig.ReadHash(r)} })
}
