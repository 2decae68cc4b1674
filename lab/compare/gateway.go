package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/quorate-net/quorate/testnet"
)

// gatewayCluster is Quorate behind the client that etcd's cluster has.
type gatewayCluster struct {
	*etcdCluster
	network *testnet.Network
}

func connectToGateway(ctx context.Context, network *testnet.Network) (cluster, error) {
	c := gatewayCluster{&etcdCluster{running: quorateCluster{network: network}.servers()}, network}
	if err := c.connect(ctx, []string{network.Etcd}); err != nil {
		return nil, errors.Join(err, c.stop())
	}
	return c, nil
}

func (c gatewayCluster) stop() error {
	used := usageOf([]server{{pid: c.network.EtcdPID, dir: c.network.Client}})
	fmt.Fprintf(os.Stderr, "quorate-etcd used at most %.0f MiB of memory\n", used.peakMemory/mebibyte)
	return errors.Join(c.etcdCluster.stop(), c.network.Down(context.Background()))
}
