package rpc

import (
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
)

// Trouble is something amiss with a node's machine, which only that node can see.
type Trouble struct {
	Code   TroubleCode `json:"code"`
	Detail string      `json:"detail,omitempty"`
}

// TroubleCode is a kind of trouble.
type TroubleCode string

// The kinds of trouble.
const (
	DiskNearlyFull TroubleCode = "disk_nearly_full"
	DiskSlow       TroubleCode = "disk_slow"
	Unreadable     TroubleCode = "unreadable_files"
	RunsTwice      TroubleCode = "runs_twice"
)

// TroubleCodes lists them all.
var TroubleCodes = []TroubleCode{DiskNearlyFull, DiskSlow, Unreadable, RunsTwice}

// These bound what a peer may say.
const (
	mostTroubles   = 8
	maxTroubleCode = 64
)

// Notice returns the troubles as a node tells them to its peers. Paths on its machine are none of their
// business, so only the kinds go.
func Notice(troubles []Trouble) []byte {
	if len(troubles) == 0 {
		return nil
	}
	var w codec.Writer
	codec.WriteList(&w, troubles, func(t Trouble, w *codec.Writer) { w.Text(string(t.Code)) })
	return w.Data()
}

// ReadTroubles returns those in a peer's notice that this release knows.
func ReadTroubles(notice []byte) []Trouble {
	troubles, err := codec.Decode(notice, func(r *codec.Reader) []Trouble {
		return codec.ReadList(r, mostTroubles, func(r *codec.Reader) Trouble { return Trouble{Code: TroubleCode(r.Text(maxTroubleCode))} })
	})
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(troubles, func(t Trouble) bool { return !slices.Contains(TroubleCodes, t.Code) })
}
