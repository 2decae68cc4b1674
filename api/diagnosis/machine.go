package diagnosis

import "github.com/quorate-net/quorate/api/rpc"

// OfTrouble describes what a member has found amiss with its own machine.
func OfTrouble(member string, t rpc.Trouble) (f Finding) {
	switch t.Code {
	case rpc.DiskNearlyFull:
		f = finding("has a disk that is nearly full", "make room there, or set retain_blocks; a node stops when its disk is full")
	case rpc.DiskSlow:
		f = finding("has a slow disk", "put its data/votes on a disk that syncs faster, or stop what else loads that disk")
	case rpc.Unreadable:
		f = finding("cannot read some of its files", "give its home to the node's user, with sudo chown -RH USER HOME, and the same for any directory that it links to; a running node needs no restart")
	case rpc.RunsTwice:
		f = finding("runs twice, from copies of one home", "stop one of the two and delete its keys; if neither copy is yours, remove the member")
	default:
		f = finding("reports the trouble "+string(t.Code), "read its log")
	}
	f.Problem = member + " " + f.Problem
	if t.Detail != "" {
		f.Problem += " (" + t.Detail + ")"
	}
	return f
}

func ofTroubles(member string, troubles []rpc.Trouble) (found []Finding) {
	for _, t := range troubles {
		found = append(found, OfTrouble(member, t))
	}
	return found
}
