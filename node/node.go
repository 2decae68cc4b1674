// Package node runs a Quorate node inside a Go program. The quorate command is
// one such program; another can bring its own [ledger.Application].
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/httpserver"
	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/internal/metrics"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/salvage"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p/mesh"
)

// Options say which node to run.
type Options struct {
	// Home is a directory made by quorate init.
	Home string
	// Genesis is the path of a genesis.json. It is needed at the first start only.
	Genesis string
	// Peers are addresses of other nodes. One is enough, and they are remembered.
	Peers []string
	// Settings override those of config.toml, by name. Commas separate the items of
	// a list.
	Settings map[string]string
	// AcceptLostVotes lets a validator that has lost its vote log vote at once.
	// It may then contradict itself, so this is for when the others cannot make a
	// quorum without it.
	AcceptLostVotes bool
	// App executes transactions. Nil means the key-value store.
	App ledger.Application
	// Log defaults to slog.Default().
	Log *slog.Logger
}

// Node is a running node.
type Node struct {
	log     *slog.Logger
	dir     home.Dir
	card    membership.Card
	genesis *membership.Genesis
	lineage *ledger.Lineage
	store   *disk.Store
	net     *mesh.Network
	view    ledger.View
	packer  *packer.Packer[*ledger.Record]
	apiURL  string
	api     *httpserver.Server

	// keyValue says that the application is the built-in one, which readOnly may run at any time.
	keyValue bool
	readOnly *ledger.ReadOnly
	holds    holds
	readLoad *readLoad

	inbox     *inbox
	sessions  sessions
	gatherers gatherers
	status    atomic.Pointer[replica.Status]
	// grown rings when the committed height has risen.
	grown   broadcast
	metrics *metrics.Metrics
	// These belong to the loop.
	replica *replica.Replica
	waiters waiters
	// loggedReason is what the log last gave, at logged, for not being ready.
	logged       time.Time
	loggedReason string

	// ctx ends when the node starts to stop, and done closes when it has.
	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup
	closers []func() error
	done    chan struct{}
	err     error

	// lastStep is when the loop last ended a step.
	lastStep atomic.Pointer[time.Time]
	// draining is set once Close has been called.
	draining atomic.Bool
	drained  sync.Once
	// troubles is what the node last found amiss with its machine.
	troubles atomic.Pointer[[]rpc.Trouble]

	lastBadFrame atomic.Int64
	// effort adds up the nanoseconds of verifying that the replica has not been told of.
	effort atomic.Int64
}

var errStopped = errors.New("the node is stopping")

// Start opens a node's home and joins its network. It returns once the node is
// listening, which may be before it is ready.
func Start(o Options) (*Node, error) {
	if o.App == nil {
		o.App = kv.App{}
	}
	n := &Node{log: cmp.Or(o.Log, slog.Default()), inbox: newInbox(), waiters: newWaiters(), loggedReason: "starting", done: make(chan struct{})}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.readLoad = newReadLoad()
	n.lastStep.Store(new(time.Now()))
	n.troubles.Store(new([]rpc.Trouble))
	n.metrics = metrics.New(backend{n}.Status)
	err := n.open(o)
	go n.shutDown()
	if err != nil {
		n.stop(errStopped)
		return nil, errors.Join(err, n.Wait())
	}
	return n, nil
}

func (n *Node) open(o Options) error {
	dir := home.Dir(o.Home)
	s, err := load(dir, o)
	if err != nil {
		return err
	}
	n.dir, n.card, n.genesis = dir, s.card, s.genesis
	n.lineage, err = ledger.LineageOf(s.genesis)
	if err != nil {
		return err
	}
	lock, err := dir.Lock()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, lock.Close)
	// The ports come before the data, so that a clash leaves a new home new.
	listener, err := n.listen(s.config)
	if err != nil {
		return err
	}
	if err := n.openReplica(dir, s, o); err != nil {
		return err
	}
	n.packer = packer.New(s.genesis.ID(), s.accountKey, n.expiryClock, n.submit)
	n.enterEpoch(n.epoch())
	if err := n.join(dir, s); err != nil {
		return err
	}
	// These steps commit what only the vote log holds, before anyone can read.
	for deadline := (time.Time{}); !deadline.After(time.Now()); {
		deadline, err = n.step()
		if err != nil {
			return err
		}
	}
	n.serveAPI(listener, httpapi.Options{Token: s.token, KeyValue: o.App.Name() == kv.Name, Pprof: s.config.Pprof, Metrics: n.metrics})
	n.workers.Go(n.loop)
	n.workers.Go(n.watchMachine)
	n.log.Info("started", "name", n.card.Name, "network", s.genesis.ID().Short(), "height", n.status.Load().Committed.Height,
		"api", n.API(), "addrs", n.Addrs())
	return nil
}

func (n *Node) openReplica(dir home.Dir, s *setup, o Options) error {
	if err := finishRestore(dir, s.genesis, o.App, n.log); err != nil {
		return err
	}
	db, err := disk.Open(dir.Path(home.LedgerDir))
	if err != nil {
		return err
	}
	n.store, n.closers = db, append(n.closers, db.Close)
	if err := salvage.Accept(dir, s.genesis, db, o.App); err != nil {
		return err
	}
	ranBefore, err := dir.HasRun(s.genesis)
	if err != nil {
		return err
	}
	votes, err := votelog.OpenDir(dir.VotesPath(s.genesis))
	if err != nil {
		return err
	}
	n.closers = append(n.closers, votes.Close)
	n.replica, err = replica.Open(replica.Config{
		Lineage: n.lineage, Self: s.card.PeerID, Key: dir.FindKey, App: o.App, Store: db, Host: host{n},
		Votes:   n.metrics.Timed(besideLedger{votes, db}),
		Timeout: s.timeout, Retain: s.config.Retain, Unique: rand.Uint64() | 1, RanBefore: ranBefore, AcceptLostVotes: o.AcceptLostVotes,
	})
	if err != nil {
		return err
	}
	// Only now has the ledger a format that older releases refuse.
	if err := db.Migrate(n.log); err != nil {
		return err
	}
	n.view, n.readOnly = n.replica.LedgerView(), n.replica.ReadOnly()
	_, n.keyValue = o.App.(kv.App)
	n.closers = append(n.closers, n.holds.close)
	n.status.Store(new(n.replica.Status(time.Now())))
	return errors.Join(dir.SetGenesis(s.genesis), dir.MarkRun(s.genesis))
}

// besideLedger is a vote log that takes no vote once the ledger's files have gone. The log holds only the
// newest blocks, so nothing that rests on it alone would outlast a restart.
type besideLedger struct {
	votelog.Dir
	ledger *disk.Store
}

func (d besideLedger) Append(name string, data []byte) error {
	if err := d.Dir.Append(name, data); err != nil {
		return err
	}
	return d.ledger.CheckPresent()
}

func (n *Node) join(dir home.Dir, s *setup) (err error) {
	n.net, err = mesh.New(mesh.Config{
		Key: s.peerKey, Lineage: n.lineage, Listen: s.listen, Announce: s.announce, MDNS: s.config.MDNS, TCP: s.tcp,
		Seeds: s.seeds, Records: s.peers.Records, Handler: handler{n}, Log: n.log, Shape: s.shape,
	})
	if err != nil {
		return err
	}
	n.closers = append(n.closers, n.net.Close)
	if err := n.net.Start(); err != nil {
		return err
	}
	// The first save is done now: commands run from this home find the node by it.
	var changed <-chan struct{}
	save := func() error {
		s.peers.Records, changed = n.net.Records()
		return dir.WritePeers(s.peers)
	}
	if err := save(); err != nil {
		return err
	}
	n.workers.Go(func() {
		for n.ctx.Err() == nil {
			select {
			case <-n.ctx.Done():
			case <-changed:
				if err := save(); err != nil {
					n.log.Warn("cannot save the peers' addresses", "error", err)
				}
			}
		}
	})
	return nil
}

func (n *Node) shutDown() {
	<-n.ctx.Done()
	n.workers.Wait()
	if cause := context.Cause(n.ctx); !errors.Is(cause, errStopped) {
		n.err = cause
	}
	for _, closer := range slices.Backward(n.closers) {
		if err := closer(); n.err == nil {
			n.err = err
		}
	}
	close(n.done)
}

// Close stops the node and returns what Wait does. The node first stops being ready, and finishes the
// calls that it has taken.
func (n *Node) Close() error {
	n.drained.Do(n.drain)
	n.stop(errStopped)
	return n.Wait()
}

// Wait returns when the node has stopped: after Close, or by itself because of
// the error that it returns, such as a full disk.
func (n *Node) Wait() error {
	<-n.done
	return n.err
}

// API returns the base URL of the HTTP API.
func (n *Node) API() string { return n.apiURL }

// Addrs returns the addresses that other nodes and clients can dial.
func (n *Node) Addrs() []string { return n.net.Addrs() }

func (n *Node) expiryClock() time.Time { return n.status.Load().Committed.ExpiryClock(time.Now()) }

// epoch is the ledger's, which knows the accounts.
func (n *Node) epoch() *membership.Epoch { return n.replica.Decoder().Epoch }
