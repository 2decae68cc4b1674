package kv

import (
	"time"

	"github.com/quorate-net/quorate/ledger"
)

// Change is one version of a key.
type Change struct {
	Version uint64
	Height  uint64
	Time    time.Time
	// Account is the name of the account that made the change.
	Account string
	Deleted bool
	Value   []byte
}

func changeOf(c ledger.Change) Change {
	return Change{c.Version, c.Height, time.UnixMilli(c.Time).UTC(), c.Account, c.Deleted, c.Value}
}

// History is one page of a key's changes, oldest first.
type History struct {
	Items []Change `json:"items"`
	// Next is the version at which the next page starts, or 0 on the last.
	Next uint64 `json:"next,omitempty"`
	// Pruned is the height up to which changes are missing, or 0.
	Pruned uint64 `json:"pruned,omitempty"`
}

// HistoryOf presents a page from the ledger.
func HistoryOf(page ledger.History) History {
	return History{mapList(page.Changes, changeOf), page.Next, page.After}
}

// Event is a committed change, as a watcher sees it.
type Event struct {
	Key string
	Change
	// Last says that the block has no further event. To resume, watch from the height
	// after that of the last such event.
	Last bool
}

// EventOf presents an event from the ledger.
func EventOf(e ledger.Event) Event { return Event{e.Key, changeOf(e.Change), e.Last} }

type jsonChange struct {
	Version uint64    `json:"version"`
	Height  uint64    `json:"height"`
	Time    time.Time `json:"time"`
	Account string    `json:"account"`
	Deleted bool      `json:"deleted,omitempty"`
	jsonValue
}

func (c Change) json() jsonChange {
	j := jsonChange{Version: c.Version, Height: c.Height, Time: c.Time, Account: c.Account, Deleted: c.Deleted}
	if !c.Deleted {
		j.jsonValue = valueJSON(c.Value)
	}
	return j
}

// MarshalJSON implements json.Marshaler.
func (c Change) MarshalJSON() ([]byte, error) { return marshal(c.json()) }

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) {
	return marshal(struct {
		jsonKey
		jsonChange
		Last bool `json:"last"`
	}{keyJSON(e.Key), e.json(), e.Last})
}
