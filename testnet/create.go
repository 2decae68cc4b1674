package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p/wan"
	"github.com/quorate-net/quorate/testnet/ports"
)

const (
	defaultNodes = 4
	maxNodes     = 64
)

// complete fills in the defaults, and checks all before anything is written.
func (o *Options) complete() error {
	o.Nodes = cmp.Or(o.Nodes, defaultNodes)
	if len(o.Regions) > 1 {
		o.Protocol = cmp.Or(o.Protocol, membership.Regional)
	} else if o.WAN {
		return errors.New("wide-area links need at least two regions, as in --regions oregon,iowa")
	} else if len(o.Regions) == 0 {
		o.Regions = []string{membership.DefaultRegion}
	}
	if o.Nodes < 1 || o.Nodes > maxNodes/len(o.Regions) || len(o.Regions) > membership.MaxClusters {
		return fmt.Errorf("a testnet has 1 to %d nodes in all, in at most %d regions", maxNodes, membership.MaxClusters)
	}
	for i, region := range o.Regions {
		err := membership.CheckName("region", region)
		if err == nil && (len(clientName)+1+len(region) > membership.MaxName || slices.Index(o.Regions, region) < i) {
			err = fmt.Errorf("the region %q is too long a name, or is given twice", region)
		} else if err == nil && o.WAN {
			err = wan.Check(region)
		}
		if err != nil {
			return err
		}
	}
	o.Protocol = cmp.Or(o.Protocol, protocols.Default)
	return errors.Join(wan.CheckLine(o.LinkRate, o.LinkDelay), o.ordering().Validate())
}

func (o *Options) shaped() bool { return o.WAN || o.LinkRate != 0 || o.LinkDelay != 0 }

func (o *Options) ordering() membership.Ordering {
	return membership.Ordering{Protocol: o.Protocol, Instances: o.Instances, AggregateShares: o.AggregateShares}
}

// builder makes the homes of a new network.
type builder struct {
	*Network
	Options
	genesis membership.Genesis
	ports   []int
	// homes gives the region of each home, and places that of each node's address.
	homes, places map[string]string
}

func create(o Options) (*Network, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	n, err := newNetwork(o.Dir, o.Program)
	if err != nil {
		return nil, err
	}
	if entries, _ := os.ReadDir(n.dir); len(entries) > 0 {
		return nil, fmt.Errorf("%s is neither empty nor a testnet; pass another --dir", n.dir)
	}
	b := &builder{Network: n, Options: o, homes: map[string]string{}, places: map[string]string{}}
	b.genesis = membership.Genesis{Name: "testnet", Application: kv.Name, Roster: membership.Roster{Ordering: o.ordering()}}
	b.genesis.StartOn(membership.NewestRules())
	b.ports, err = ports.Free(2 * o.Nodes * len(o.Regions))
	if err != nil {
		return nil, err
	}
	for i, region := range o.Regions {
		if err := b.addRegion(i, region); err != nil {
			return nil, err
		}
	}
	err = home.WriteGenesis(filepath.Join(n.dir, home.GenesisFile), &b.genesis)
	for dir, region := range b.homes {
		err = errors.Join(err, home.Dir(dir).SetGenesisOnce(&b.genesis), b.shapeLinks(home.Dir(dir), region))
	}
	if err != nil {
		return nil, err
	}
	return n, n.Refresh()
}

func (b *builder) shapeLinks(dir home.Dir, region string) error {
	if !b.shaped() {
		return nil
	}
	links := wan.Map{Region: region, BitsPerSecond: b.LinkRate, DelayMicroseconds: b.LinkDelay.Microseconds()}
	if b.WAN {
		links.Nodes = b.places
	}
	return dir.SetWAN(links)
}

func (b *builder) addRegion(index int, region string) error {
	var addrs []string
	for range b.Options.Nodes {
		addr, err := b.addNode(region)
		if err != nil {
			return err
		}
		addrs = append(addrs, addr)
	}
	name := clientName
	if index > 0 {
		name += "-" + region
	}
	dir := filepath.Join(b.dir, name)
	card, err := home.Dir(dir).CreateClient(name, region, addrs)
	b.genesis.Accounts = append(b.genesis.Accounts, membership.Account{Name: name, Key: card.Key, Write: []string{""}})
	b.homes[dir] = region
	if len(b.Regions) > 1 {
		if b.Clients == nil {
			b.Clients = map[string]string{}
		}
		b.Clients[region] = dir
	}
	return err
}

func (b *builder) addNode(region string) (addr string, err error) {
	nodes := b.Network.Nodes
	name, peerPort, apiPort := fmt.Sprintf("node%d", len(nodes)), b.ports[2*len(nodes)], b.ports[2*len(nodes)+1]
	cfg := home.DefaultConfig()
	cfg.Listen, cfg.API = []string{fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", peerPort)}, fmt.Sprintf("127.0.0.1:%d", apiPort)
	// Only TCP is shaped.
	if !b.shaped() {
		cfg.Listen = append(cfg.Listen, fmt.Sprintf("/ip4/127.0.0.1/udp/%d/quic-v1", peerPort))
	}
	// Each node is told of the first two only, and finds the rest itself.
	for _, earlier := range nodes[:min(len(nodes), 2)] {
		cfg.Peers = append(cfg.Peers, earlier.Addr)
	}
	dir := filepath.Join(b.dir, name)
	card, err := home.Dir(dir).CreateNode(name, region, cfg)
	if err != nil {
		return "", err
	}
	b.genesis.Members = append(b.genesis.Members, card.Member)
	b.homes[dir], b.places[fmt.Sprintf("127.0.0.1:%d", peerPort)] = region, region
	b.Network.Nodes = append(nodes, Node{Name: name, Region: region, Home: dir, API: "http://" + cfg.API, Addr: card.Addrs[0]})
	return card.Addrs[0], nil
}
