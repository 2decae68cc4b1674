package rpc

import "time"

// Status is one node's account of itself and its peers.
type Status struct {
	Name string `json:"name"`
	// Role is "validator" or "observer".
	Role     string `json:"role"`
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
	// Ready says that the node is up to date and hears from a quorum. Reason
	// says why not.
	Ready  bool   `json:"ready"`
	Reason string `json:"reason,omitempty"`
	// Diagnosis is one sentence on whether writes commit, and on what is amiss.
	Diagnosis string `json:"diagnosis"`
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
	// BytesSent counts what this node has sent it since starting.
	BytesSent uint64 `json:"bytes_sent"`
	// Problem says why the peer is not connected.
	Problem string `json:"problem,omitempty"`
}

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
