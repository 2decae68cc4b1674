package rpc

import "time"

// Status is one node's account of itself and its peers.
type Status struct {
	Name string `json:"name"`
	// Role is "validator" or "observer".
	Role string `json:"role"`
	// Seated says that the network counts the node as a validator, whether or not it is voting.
	Seated   bool   `json:"seated,omitempty"`
	Region   string `json:"region"`
	Network  string `json:"network"`
	Protocol string `json:"protocol"`
	Epoch    uint64 `json:"epoch"`
	View     uint64 `json:"view"`
	// Rules is the version of the epoch's execution rules.
	Rules int `json:"rules"`
	// Upgrade says what a move to newer rules waits for, if the node's program has some.
	Upgrade string `json:"upgrade,omitempty"`
	// FragileRegions have too few validators to survive one that lies.
	FragileRegions []string `json:"fragile_regions,omitempty"`
	// Primary is a member's name.
	Primary string `json:"primary"`
	// Height and Hash are those of the last committed block.
	Height uint64 `json:"height"`
	Hash   string `json:"hash"`
	// LedgerTime is that block's time.
	LedgerTime time.Time `json:"ledger_time,omitzero"`
	// Pruned is the height up to which the node lacks blocks and history, or 0.
	Pruned uint64 `json:"pruned"`
	// Pending counts the requests in the node's pool.
	Pending int `json:"pending"`
	// Clients counts the connected clients, other than those of the HTTP API.
	Clients int `json:"clients"`
	// Turn is how long the node takes to act on a message, with the fsync that this needs.
	Turn Millis `json:"turn_ms"`
	// Timeout is how long it now lets work stall: the setting, or more if the links need that.
	Timeout Millis `json:"timeout_ms"`
	// Slow has the validators that it has lately found to keep the others waiting.
	Slow []SlowMember `json:"slow,omitempty"`
	// Troubles are what the node has found amiss with its own machine.
	Troubles []Trouble `json:"troubles,omitempty"`
	// Margin is how many more validators may fail before nothing commits. It is negative without a
	// quorum. Under GeoBFT it is that of the weakest region.
	Margin int `json:"margin"`
	// Ready says that the node is up to date and hears from a quorum. Reason
	// says why not.
	Ready  bool   `json:"ready"`
	Reason string `json:"reason,omitempty"`
	// Diagnosis is one sentence on whether writes commit, and on what is amiss.
	Diagnosis string `json:"diagnosis"`
	// Findings has the same problems one by one, each with its remedy.
	Findings []Finding `json:"findings,omitempty"`
	// Version is the release of the node's program, and Time its clock.
	Version string    `json:"version"`
	Time    time.Time `json:"time"`
	// Addrs are what other nodes can pass to --peer.
	Addrs []string     `json:"addrs"`
	Peers []PeerStatus `json:"peers"`
	// Evidence has one entry for each validator caught contradicting itself.
	Evidence []Evidence `json:"evidence,omitempty"`
}

// PeerStatus is what a node knows of another member.
type PeerStatus struct {
	Name   string `json:"name"`
	Region string `json:"region"`
	// Role may also be "joining": an observer that will vote once it has caught up.
	Role      string `json:"role"`
	Connected bool   `json:"connected"`
	// These are as last reported by the peer.
	Voting  bool   `json:"voting"`
	Epoch   uint64 `json:"epoch"`
	Version string `json:"version,omitempty"`
	Height  uint64 `json:"height"`
	View    uint64 `json:"view"`
	// ClockSkew is how many milliseconds its clock is ahead of this node's, roughly.
	ClockSkew int64 `json:"clock_skew_ms"`
	// RoundTrip is what a message and its answer take, and Turn is the peer's own figure.
	RoundTrip Millis `json:"round_trip_ms"`
	Turn      Millis `json:"turn_ms"`
	// BytesSent counts what this node has sent it since starting.
	BytesSent uint64 `json:"bytes_sent"`
	// Problem says why the peer is not connected.
	Problem string `json:"problem,omitempty"`
	// Relay is the member through which the peer is reached, if there is no direct way.
	Relay string `json:"relay,omitempty"`
	// Troubles are the peer's own word.
	Troubles []Trouble `json:"troubles,omitempty"`
}

// Finding is something amiss, and what to do about it.
type Finding struct {
	Problem string `json:"problem"`
	Remedy  string `json:"remedy"`
}

// SlowMember is a validator that has kept the others waiting.
type SlowMember struct {
	Name string `json:"name"`
	// Waited is what requests took while it was the primary, and Tolerated the most that the
	// links explain. Both are left out if it was its proposals that came late.
	Waited    Millis `json:"waited_ms,omitempty"`
	Tolerated Millis `json:"tolerated_ms,omitempty"`
	// Replaced says that others now propose in its place.
	Replaced bool `json:"replaced"`
}

// Millis is a duration in whole milliseconds.
type Millis int64

// MillisOf rounds a duration.
func MillisOf(d time.Duration) Millis { return Millis(d.Round(time.Millisecond).Milliseconds()) }

func (m Millis) String() string { return (time.Duration(m) * time.Millisecond).String() }

// Evidence is two signatures by one validator that contradict each other.
type Evidence struct {
	Validator  string    `json:"validator"`
	Epoch      uint64    `json:"epoch"`
	Kind       string    `json:"kind"`
	Instance   uint16    `json:"instance"`
	View       uint64    `json:"view"`
	Round      uint64    `json:"round"`
	Digests    [2]string `json:"digests"`
	Signatures [2]string `json:"signatures"`
}
