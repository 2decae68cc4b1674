package diagnosis

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// cluster counts validators that need a quorum among themselves.
type cluster struct {
	// region is empty unless the protocol is GeoBFT.
	region       string
	size, voting int
}

func (c cluster) margin() int { return c.voting - make(vote.Group, c.size).Quorum() }

// weakest returns the cluster with the least margin.
func weakest(s rpc.Status) cluster {
	var clusters []cluster
	count := func(region string, voting bool) {
		if s.Protocol != membership.Regional {
			region = ""
		}
		i := slices.IndexFunc(clusters, func(c cluster) bool { return c.region == region })
		if i < 0 {
			i, clusters = len(clusters), append(clusters, cluster{region: region})
		}
		clusters[i].size++
		if voting {
			clusters[i].voting++
		}
	}
	validator := membership.Validator.String()
	if s.Seated || s.Role == validator {
		count(s.Region, s.Role == validator)
	}
	for _, p := range s.Peers {
		if p.Role == validator {
			// One that has yet to hear of this epoch will vote in a moment.
			aboutToVote := p.Epoch < s.Epoch && p.Height+maxLag >= s.Height
			count(p.Region, p.Connected && (p.Voting && p.Epoch >= s.Epoch || aboutToVote))
		}
	}
	if len(clusters) == 0 {
		return cluster{size: 1}
	}
	return slices.MinFunc(clusters, func(a, b cluster) int { return cmp.Compare(a.margin(), b.margin()) })
}

// Margin is how many more validators may fail before nothing commits, as far as the node can see.
func Margin(s rpc.Status) int { return weakest(s).margin() }

func ofMargin(s rpc.Status) []Finding {
	c := weakest(s)
	where := ""
	if c.region != "" {
		where = " in region " + c.region
	}
	switch {
	case c.margin() > 0 || slices.Contains(s.FragileRegions, c.region):
		return nil
	case c.margin() < 0:
		return nil // the reason for not being ready says so
	case c.voting == c.size:
		return []Finding{finding(fmt.Sprintf("there is no margin for a failure, with fewer than 4 validators%s", where), "add validators until there are 4")}
	}
	return []Finding{{
		Problem: fmt.Sprintf("there is no margin for another failure: %d of %d validators%s are voting, and all of those are needed", c.voting, c.size, where),
		Remedy:  "stop no other validator until the missing ones are back, or replaced with quorate member add and remove",
	}}
}
