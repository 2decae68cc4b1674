package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/quorate-net/quorate/internal/home"
	"github.com/quorate-net/quorate/internal/ports"
	"github.com/quorate-net/quorate/internal/protocols"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

const (
	defaultNodes = 4
	maxNodes     = 64
)

func create(o Options) (*Network, error) {
	count := cmp.Or(o.Nodes, defaultNodes)
	if count < 1 || count > maxNodes {
		return nil, fmt.Errorf("a testnet has 1 to %d nodes, not %d", maxNodes, count)
	}
	protocol, err := protocols.Find(cmp.Or(o.Protocol, protocols.Default))
	if err != nil {
		return nil, err
	}
	n, err := newNetwork(o.Dir, o.Program)
	if err != nil {
		return nil, err
	}
	if entries, _ := os.ReadDir(n.dir); len(entries) > 0 {
		return nil, fmt.Errorf("%s is neither empty nor a testnet; pass another --dir", n.dir)
	}
	free, err := ports.Free(2 * count)
	if err != nil {
		return nil, err
	}
	genesis := &membership.Genesis{Format: membership.Format, Name: "testnet", Application: kv.Name}
	genesis.Protocol = protocol.Name
	var addrs []string
	for i := range count {
		// Each node is told of the first two only, and finds the rest itself.
		member, err := n.addNode(fmt.Sprintf("node%d", i), free[2*i], free[2*i+1], addrs[:min(i, 2)])
		if err != nil {
			return nil, err
		}
		genesis.Members, addrs = append(genesis.Members, member), append(addrs, n.Nodes[i].Addr)
	}
	n.Client = filepath.Join(n.dir, clientName)
	card, err := home.Dir(n.Client).CreateClient(clientName, addrs)
	genesis.Accounts = []membership.Account{{Name: clientName, Key: card.Key, Write: []string{""}}}
	err = errors.Join(err, home.Dir(n.Client).SetGenesisOnce(genesis), home.WriteGenesis(filepath.Join(n.dir, home.GenesisFile), genesis))
	for _, node := range n.Nodes {
		err = errors.Join(err, home.Dir(node.Home).SetGenesisOnce(genesis))
	}
	if err != nil {
		return nil, err
	}
	return n, n.Refresh()
}

func (n *Network) addNode(name string, peerPort, apiPort int, peers []string) (membership.Member, error) {
	cfg := home.DefaultConfig()
	cfg.Listen = []string{fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", peerPort), fmt.Sprintf("/ip4/127.0.0.1/udp/%d/quic-v1", peerPort)}
	cfg.API, cfg.Peers = fmt.Sprintf("127.0.0.1:%d", apiPort), peers
	dir := filepath.Join(n.dir, name)
	card, err := home.Dir(dir).CreateNode(name, "", cfg)
	if err == nil {
		n.Nodes = append(n.Nodes, Node{Name: name, Region: card.Region, Home: dir, API: "http://" + cfg.API, Addr: card.Addrs[0]})
	}
	return card.Member, err
}
