package main

import (
	"path"
	"slices"
	"strings"
)

// scope has the directories and files whose checks are tried.
var scope = []string{
	"consensus",
	"internal/vote",
	"internal/request",
	"node/replica",
	"api/rpc/call.go",
	"api/rpc/tally.go",
	"client",
	"ledger/audit.go",
	"ledger/collector.go",
	"ledger/header.go",
	"ledger/held.go",
	"ledger/ledger.go",
	"ledger/lineage.go",
	"ledger/manifest.go",
	"ledger/rebuild.go",
	"ledger/receipt.go",
	"ledger/restore.go",
}

// unusedTests run programs that are built without the probes.
var unusedTests = []string{"e2e", "examples", "lab/checks"}

// within reports whether name is one of the places, or lies below one. A place may
// be written as a pattern of the go command, like ./consensus/... .
func within(name string, places []string) bool {
	return slices.ContainsFunc(places, func(place string) bool {
		place = path.Clean(strings.TrimSuffix(place, "..."))
		return place == "." || name == place || strings.HasPrefix(name, place+"/")
	})
}
