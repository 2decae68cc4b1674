package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
)

const (
	// etcdMembers survive one failure, as four Quorate nodes do.
	etcdMembers = 3
	// etcdQuota is the only setting that is changed. The default would end a long run.
	etcdQuota     = 8 << 30
	etcdStartTime = 30 * time.Second
)

type etcdCluster struct {
	members []*exec.Cmd
	running []server
	db      *clientv3.Client
}

func startEtcd(ctx context.Context, program, dir string, _ options) (cluster, error) {
	urls, err := freeURLs(ctx, 2*etcdMembers)
	if err != nil {
		return nil, err
	}
	clientURLs, peerURLs := urls[:etcdMembers], urls[etcdMembers:]
	var founders []string
	for i, url := range peerURLs {
		founders = append(founders, fmt.Sprintf("member%d=%s", i, url))
	}

	c := new(etcdCluster)
	for i := range etcdMembers {
		name := fmt.Sprint("member", i)
		data := filepath.Join(dir, name)
		member := exec.CommandContext(ctx, program, "--name", name, "--data-dir", data,
			"--listen-client-urls", clientURLs[i], "--advertise-client-urls", clientURLs[i],
			"--listen-peer-urls", peerURLs[i], "--initial-advertise-peer-urls", peerURLs[i],
			"--initial-cluster", strings.Join(founders, ","), "--quota-backend-bytes", fmt.Sprint(etcdQuota))
		if err := member.Start(); err != nil {
			return nil, errors.Join(err, c.stop())
		}
		c.members = append(c.members, member)
		c.running = append(c.running, server{pid: member.Process.Pid, dir: data})
	}
	if err := c.connect(ctx, clientURLs); err != nil {
		return nil, errors.Join(err, c.stop())
	}
	return c, nil
}

// connect returns once a write has committed.
func (c *etcdCluster) connect(ctx context.Context, urls []string) (err error) {
	c.db, err = clientv3.New(clientv3.Config{Endpoints: urls, Logger: zap.NewNop()})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, etcdStartTime)
	defer cancel()
	return c.put(ctx, []string{keyName(0)}, nil)
}

// freeURLs returns addresses on loopback that were free a moment ago.
func freeURLs(ctx context.Context, count int) (urls []string, err error) {
	for range count {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		urls = append(urls, "http://"+listener.Addr().String())
	}
	return urls, nil
}

func (c *etcdCluster) put(ctx context.Context, keys []string, value []byte) (err error) {
	if len(keys) == 1 {
		_, err = c.db.Put(ctx, keys[0], string(value))
		return err
	}
	ops := make([]clientv3.Op, len(keys))
	for i, key := range keys {
		ops[i] = clientv3.OpPut(key, string(value))
	}
	_, err = c.db.Txn(ctx).Then(ops...).Commit()
	return err
}

func (c *etcdCluster) get(ctx context.Context, key string) error {
	answer, err := c.db.Get(ctx, key)
	if err == nil && len(answer.Kvs) == 0 {
		return fmt.Errorf("key %s is missing", key)
	}
	return err
}

func (c *etcdCluster) servers() []server { return c.running }

func (c *etcdCluster) stop() (err error) {
	if c.db != nil {
		err = c.db.Close()
	}
	for _, member := range c.members {
		_ = member.Process.Kill() // it may have ended with the context
		_ = member.Wait()         // which reports that it was killed
	}
	return err
}
