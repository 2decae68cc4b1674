package main

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/testnet"
)

const quorateNodes = 4

type quorateCluster struct {
	network *testnet.Network
	db      *client.Client
}

func startQuorate(ctx context.Context, program, dir string, o options) (cluster, error) {
	network, err := testnet.Up(ctx, testnet.Options{Dir: dir, Program: program, Nodes: quorateNodes, Protocol: o.protocol, Etcd: o.gateway})
	if err != nil {
		return nil, err
	}
	if o.gateway {
		return connectToGateway(ctx, network)
	}
	db, err := client.Open(ctx, network.Client)
	if err != nil {
		return nil, errors.Join(err, network.Down(context.Background()))
	}
	return quorateCluster{network, db}, nil
}

func (c quorateCluster) put(ctx context.Context, keys []string, value []byte) error {
	ops := make([]client.Op, len(keys))
	for i, key := range keys {
		ops[i] = client.Put(key, value)
	}
	_, _, err := c.db.Txn(ctx, client.Txn{Then: ops})
	return err
}

func (c quorateCluster) get(ctx context.Context, key string) error {
	_, err := c.db.Read(ctx, key)
	return err
}

func (c quorateCluster) servers() (servers []server) {
	for _, n := range c.network.Nodes {
		servers = append(servers, server{pid: n.PID, dir: filepath.Join(n.Home, "data")})
	}
	return servers
}

func (c quorateCluster) stop() error {
	return errors.Join(c.db.Close(), c.network.Down(context.Background()))
}
