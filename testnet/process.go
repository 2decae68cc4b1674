package testnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/quorate-net/quorate/home"
)

const (
	logFile      = "node.log"
	startTimeout = time.Minute
	stopTimeout  = 15 * time.Second
)

func (n *Network) find(name string) (Node, error) {
	if err := n.Refresh(); err != nil {
		return Node{}, err
	}
	var names []string
	for _, node := range n.processes() {
		names = append(names, node.Name)
		if node.Name == name {
			return node, nil
		}
	}
	return Node{}, fmt.Errorf("no node %q; the nodes are %s", name, strings.Join(names, ", "))
}

// Start starts a node, unless it is running, and waits until it answers. Here and below, the name "etcd" stands for quorate-etcd.
func (n *Network) Start(ctx context.Context, name string) error {
	node, err := n.find(name)
	if err != nil || node.PID != 0 {
		return err
	}
	if name == etcdName {
		return n.startGateway(ctx)
	}
	return n.start(ctx, node)
}

// Stop stops a node cleanly, and waits until it has gone.
func (n *Network) Stop(ctx context.Context, name string) error {
	node, err := n.find(name)
	if err != nil {
		return err
	}
	return n.stop(ctx, node)
}

// Kill ends a node with SIGKILL, and waits until it has gone.
func (n *Network) Kill(ctx context.Context, name string) error {
	node, err := n.find(name)
	if err != nil {
		return err
	}
	return n.end(ctx, syscall.SIGKILL, node)
}

// Down stops all nodes and keeps their data.
func (n *Network) Down(ctx context.Context) error { return n.stop(ctx, n.processes()...) }

func (n *Network) stop(ctx context.Context, nodes ...Node) error {
	if n.end(ctx, syscall.SIGTERM, nodes...) == nil {
		return nil
	}
	return n.end(ctx, syscall.SIGKILL, nodes...)
}

// end signals only a process that holds a node's lock, never a remembered id.
func (n *Network) end(ctx context.Context, signal syscall.Signal, nodes ...Node) error {
	var errs []error
	for _, node := range nodes {
		pid, err := home.Dir(node.Home).RunningPID()
		if pid > 0 {
			// A paused process must run in order to stop.
			err = errors.Join(syscall.Kill(pid, signal), syscall.Kill(pid, syscall.SIGCONT))
		}
		if !errors.Is(err, syscall.ESRCH) {
			errs = append(errs, err)
		}
	}
	for _, node := range nodes {
		errs = append(errs, poll(ctx, stopTimeout, func() (string, error) {
			if pid, err := home.Dir(node.Home).RunningPID(); pid == 0 {
				return "", err
			}
			return node.Name + " is still running", nil
		}))
	}
	return errors.Join(append(errs, n.Refresh())...)
}

// child is a node that this process started.
type child struct {
	Node
	exited chan struct{}
	// logStart is where this run's output begins.
	logStart int64
}

func (n *Network) start(ctx context.Context, nodes ...Node) error {
	program, err := n.executable()
	if err != nil {
		return err
	}
	var children []*child
	var errs []error
	for _, node := range nodes {
		c, err := spawn(node, program, "start", "--home", node.Home)
		if err != nil {
			errs = append(errs, err)
			break
		}
		children = append(children, c)
	}
	// Each is awaited even after a failure, so that the caller can stop them all.
	for _, c := range children {
		lasting := context.WithoutCancel(ctx)
		errs = append(errs, c.await(lasting, func() error {
			_, err := c.Status(lasting)
			return err
		}))
	}
	return errors.Join(append(errs, n.Refresh())...)
}

func spawn(node Node, program string, args ...string) (*child, error) {
	log, err := os.OpenFile(filepath.Join(node.Home, logFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	c := &child{Node: node, exited: make(chan struct{})}
	c.logStart, err = log.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program, args...) //nolint:noctx // the node outlives its starter
	cmd.Stdout, cmd.Stderr = log, log
	// Where a node is found is the testnet's to say.
	cmd.Env = append(os.Environ(), "QUORATE_LISTEN=", "QUORATE_ANNOUNCE=", "QUORATE_API=", "QUORATE_PEERS=", "QUORATE_MDNS=")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("starting %s: %w", node.Name, err)
	}
	go func() {
		_ = cmd.Wait() // the log says why
		close(c.exited)
	}()
	return c, nil
}

func (c *child) await(ctx context.Context, answers func() error) error {
	return poll(ctx, startTimeout, func() (string, error) {
		select {
		case <-c.exited:
			return "", fmt.Errorf("%s failed to start:\n%s", c.Name, logTail(c.Node, c.logStart))
		default:
		}
		if err := answers(); err != nil {
			return fmt.Sprintf("%s does not answer: %v", c.Name, err), nil
		}
		return "", nil
	})
}

// logTail returns the end of a node's log, from an offset on.
func logTail(node Node, from int64) string {
	const most = 2000
	f, err := os.Open(filepath.Join(node.Home, logFile))
	if err != nil {
		return err.Error()
	}
	defer f.Close()
	end, _ := f.Seek(0, io.SeekEnd)
	tail, _ := io.ReadAll(io.NewSectionReader(f, max(from, end-most), most))
	return strings.TrimSpace(string(tail))
}
