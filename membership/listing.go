package membership

import (
	"slices"
	"time"
)

// ShortID is how many digits of a proposal's id are shown. It must be too many
// for anyone to make a second proposal that starts alike.
const ShortID = 24

// ListedProposal is a proposal as JSON shows it.
type ListedProposal struct {
	ID        string    `json:"id"`
	Change    string    `json:"change"`
	State     string    `json:"state"`
	Approvals []string  `json:"approvals"`
	Needed    int       `json:"needed,omitempty"`
	Expires   time.Time `json:"expires,omitzero"`
}

// Proposals is a list of them.
type Proposals struct {
	Proposals []ListedProposal `json:"proposals"`
}

// Listing returns the proposals that are open at a time, and perhaps those that passed.
func (g *Agenda) Listing(r *Roster, now time.Time, passed bool) Proposals {
	list := []ListedProposal{}
	for i, p := range slices.Concat(g.Open, g.Passed) {
		row := ListedProposal{ID: p.Change.ID().String()[:ShortID], Change: p.Change.String(), State: "passed", Approvals: p.Approvals}
		if i < len(g.Open) && p.Until >= now.UnixMilli() {
			row.State, row.Needed, row.Expires = "open", r.Needed(), time.UnixMilli(p.Until).UTC()
		} else if i < len(g.Open) || !passed {
			continue
		}
		list = append(list, row)
	}
	return Proposals{list}
}

// Listing is the members of an epoch, as JSON shows them.
type Listing struct {
	Epoch   uint64         `json:"epoch"`
	Members []ListedMember `json:"members"`
}

// ListedMember spells out the role of a validator too.
type ListedMember struct {
	Member
	Role string `json:"role"`
}

// Listing returns the members for showing.
func (r *Roster) Listing(epoch uint64) Listing {
	l := Listing{Epoch: epoch}
	for _, m := range r.Members {
		l.Members = append(l.Members, ListedMember{m, m.Role.String()})
	}
	return l
}
