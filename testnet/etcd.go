package testnet

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/testnet/ports"
)

const (
	etcdName    = "etcd"
	etcdProgram = "quorate-etcd"
)

// gateway describes the process of quorate-etcd. Its directory has only its lock and its log.
func (n *Network) gateway() Node {
	return Node{Name: etcdName, Home: filepath.Join(n.dir, etcdName), PID: n.EtcdPID}
}

// processes returns the nodes, and the gateway if there is one.
func (n *Network) processes() []Node {
	if n.Etcd == "" {
		return n.Nodes
	}
	return append(slices.Clone(n.Nodes), n.gateway())
}

// findEtcdProgram looks beside the quorate program first.
func findEtcdProgram(quorate string) (string, error) {
	if path, err := exec.LookPath(quorate); err == nil {
		if beside := filepath.Join(filepath.Dir(path), etcdProgram); fsutil.Exists(beside) {
			return filepath.Abs(beside)
		}
	}
	path, err := exec.LookPath(etcdProgram)
	if err != nil {
		return "", fmt.Errorf("cannot find %s beside quorate or on the PATH; build it with go build -o bin/ ./cmd/...: %w", etcdProgram, err)
	}
	return path, nil
}

// addGateway gives the network an endpoint, unless it has one.
func (n *Network) addGateway() error {
	if n.Etcd != "" {
		return nil
	}
	port, err := ports.Free(1)
	if err != nil {
		return err
	}
	n.Etcd = fmt.Sprint("127.0.0.1:", port[0])
	return errors.Join(fsutil.MkdirAll(n.gateway().Home), n.Refresh())
}

func (n *Network) startGateway(ctx context.Context) error {
	program, err := findEtcdProgram(n.program)
	if err != nil {
		return err
	}
	dir := n.gateway().Home
	c, err := spawn(n.gateway(), program, "--home", n.Client, "--listen", n.Etcd, "--lock", dir)
	if err != nil {
		return err
	}
	// It logs that once it listens and has asked the validators.
	err = c.await(context.WithoutCancel(ctx), func() error {
		if !strings.Contains(logTail(c.Node, c.logStart), "started") {
			return errors.New("it has not started")
		}
		return nil
	})
	return errors.Join(err, n.Refresh())
}
