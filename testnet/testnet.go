// Package testnet starts, stops and disturbs local networks of real processes.
// All traffic stays on loopback.
package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
)

const (
	manifestFile = "testnet.json"
	format       = 1
	clientName   = "client"
)

// Options say which network to start.
type Options struct {
	// Dir holds the network. If one is there, it is resumed.
	Dir string
	// Nodes is the number of validators in each region. Zero means 4, or as many as exist.
	Nodes int
	// Protocol defaults to poe, or to geobft with several regions.
	Protocol string
	// Instances limits those of rcc and pvp. Zero means one for each validator.
	Instances int
	// AggregateShares gives geobft BLS certificates between regions.
	AggregateShares bool
	Regions         []string
	// WAN delays and limits the links between regions, which must be among oregon,
	// iowa, montreal, belgium, taiwan and sydney.
	WAN bool
	// LinkRate limits what each node sends to all the others together, in bits a second.
	// LinkDelay delays it, one way. Clients' links are left alone.
	LinkRate  int64
	LinkDelay time.Duration
	// Etcd also runs quorate-etcd, from beside the Program or from PATH, as the client's account.
	Etcd bool
	// Program is the quorate executable. It defaults to the one on PATH.
	Program string
}

// Network is a testnet. Its JSON form is testnet.json. It is not safe for
// concurrent use.
type Network struct {
	Format int `json:"format"`
	// Client is a home for client.Open.
	Client string `json:"client"`
	// Clients has a home in each region, if there are regions. Client is the first.
	Clients map[string]string `json:"clients,omitempty"`
	// Nodes starts with the first primary.
	Nodes []Node `json:"nodes"`
	// Etcd is the HOST:PORT of quorate-etcd, if the network has that. EtcdPID is 0 while it is not running.
	Etcd    string `json:"etcd,omitempty"`
	EtcdPID int    `json:"etcd_pid,omitempty"`

	dir, program string
}

// Node is one process of a testnet.
type Node struct {
	Name   string `json:"name"`
	Region string `json:"region"`
	Home   string `json:"home"`
	// PID is 0 while the node is not running.
	PID int `json:"pid"`
	// API is the base URL of its HTTP API.
	API string `json:"api"`
	// Addr is its libp2p address.
	Addr string `json:"addr"`
}

// Token returns the bearer token of the node's HTTP API.
func (n Node) Token() (string, error) { return home.Dir(n.Home).Token() }

// Up creates or resumes a network. It returns once a write has committed and
// every node is ready. The processes outlive the caller, until Down.
func Up(ctx context.Context, o Options) (*Network, error) {
	if o.Etcd {
		if _, err := findEtcdProgram(cmp.Or(o.Program, "quorate")); err != nil {
			return nil, err
		}
	}
	n, err := Open(o.Dir, o.Program)
	if errors.Is(err, fs.ErrNotExist) {
		n, err = create(o)
	} else if err == nil {
		err = n.matches(o)
	}
	if err == nil && o.Etcd {
		err = n.addGateway()
	}
	if err != nil {
		return nil, err
	}
	stopped := slices.DeleteFunc(slices.Clone(n.Nodes), func(node Node) bool { return node.PID != 0 })
	err = n.start(ctx, stopped...)
	if err == nil {
		err = n.awaitWorking(ctx)
	}
	if err == nil && n.Etcd != "" && n.EtcdPID == 0 {
		err = n.startGateway(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, n.stop(context.WithoutCancel(ctx), stopped...))
	}
	return n, nil
}

func newNetwork(dir, program string) (*Network, error) {
	dir, err := filepath.Abs(dir)
	return &Network{Format: format, dir: dir, program: cmp.Or(program, "quorate")}, err
}

// Open reads an existing network without starting it. The program is as in Options.
func Open(dir, program string) (*Network, error) {
	n, err := newNetwork(dir, program)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(n.dir, manifestFile)
	data, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("no testnet in %s; make one with quorate testnet up: %w", dir, err)
	}
	if err := textfile.ParseVersioned(data, "testnet file", format, n); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(n.Nodes) == 0 {
		return nil, fmt.Errorf("%s lists no nodes", path)
	}
	return n, n.Refresh()
}

// Refresh finds out which nodes are running, and updates testnet.json.
func (n *Network) Refresh() (err error) {
	// The directory may have been moved.
	n.Client = filepath.Join(n.dir, clientName)
	for region, old := range n.Clients {
		n.Clients[region] = filepath.Join(n.dir, filepath.Base(old))
	}
	for i := range n.Nodes {
		node := &n.Nodes[i]
		node.Home = filepath.Join(n.dir, node.Name)
		node.PID, err = home.Dir(node.Home).RunningPID()
		if err != nil {
			return err
		}
	}
	n.EtcdPID, err = home.Dir(n.gateway().Home).RunningPID()
	if err != nil {
		return err
	}
	data, err := textfile.FormatJSON(n)
	if err != nil {
		return err
	}
	path := filepath.Join(n.dir, manifestFile)
	if old, err := textfile.Read(path); err == nil && slices.Equal(old, data) {
		return nil
	}
	return fsutil.WriteFile(path, data, 0o644)
}

func (n *Network) matches(o Options) error {
	genesis, err := home.Dir(n.Client).Genesis()
	if err != nil {
		return err
	}
	var regions []string
	for _, node := range n.Nodes {
		regions = append(regions, node.Region)
	}
	regions = slices.Compact(regions)
	links, err := home.Dir(n.Client).WAN()
	if err != nil {
		return err
	}
	if o.LinkRate != 0 && o.LinkRate != links.BitsPerSecond || o.LinkDelay != 0 && o.LinkDelay.Microseconds() != links.DelayMicroseconds {
		return fmt.Errorf("%s holds a network with another rate or delay on its links; to start another, delete it or pass another --dir", n.dir)
	}
	if o.Nodes != 0 && o.Nodes*len(regions) != len(n.Nodes) || o.Protocol != "" && o.Protocol != genesis.Protocol ||
		o.Regions != nil && !slices.Equal(o.Regions, regions) || o.WAN && len(links.Nodes) == 0 {
		return fmt.Errorf("%s holds a %s network of %d nodes in the regions %s; to start another, delete it or pass another --dir", n.dir, genesis.Protocol, len(n.Nodes), regions)
	}
	return nil
}

func (n *Network) executable() (string, error) {
	path, err := exec.LookPath(n.program)
	if err != nil {
		return "", fmt.Errorf("cannot find the quorate program; install it, or set Options.Program: %w", err)
	}
	return filepath.Abs(path)
}
