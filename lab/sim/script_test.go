package sim

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// TestTranscripts runs the scripts in testdata/PROTOCOL. Links take 1 ms and
// lose only what a script drops, and the checker is on throughout. The lines of
// a "do" block are:
//
//	submit TO KEY [patient]   a client adds 1 to KEY; a patient one never retries
//	hand TO KEY               the same, once, through the node's own API
//	repeat N STEP; STEP       do the steps N times
//	resubmit                  the client sends its last request to everyone
//	add P | remove P          the validators vote a new process in, or one out
//	drop KINDS [from P,Q] [to P,Q] [containing TEXT]   KINDS may be "all"
//	record KINDS | replay     keep the messages of those kinds; deliver them all again
//	undrop                    remove all drops
//	kill P,Q | unplug P,Q     crash; peers notice only a kill
//	start P,Q | wipe P,Q
//	run DURATION              advance time and print the trace
//	skip DURATION             the same, in silence
//	await P TEXT              skip until P's line in "state" has the text
//	mute KINDS | unmute KINDS
//	state                     print each replica
//	settle                    heal, and require all that a random run must
//
// After a deliberate change, rewrite the output with -rewrite and read the diff.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		s := &script{labels: map[string]string{}}
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			s.t = t
			s.out.Reset()
			if d.Cmd == "cluster" {
				s.cluster(filepath.Base(filepath.Dir(path)), d)
			}
			for line := range strings.Lines(d.Input) {
				if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
					s.do(words[0], words[1:])
					s.w.trace.flush()
				}
			}
			if s.w.failure != nil {
				t.Fatalf("%s: %v\n%s", d.Pos, s.w.failure, s.out.String())
			}
			return s.relabel(s.out.String())
		})
	})
}

type script struct {
	t        *testing.T
	w        *world
	out      strings.Builder
	labels   map[string]string
	last     func()
	recorded []func()
	// These go into the genesis.
	instances int
	aggregate bool
}

// cluster takes n=N or n=(N,M) for regions, and optionally instances=M,
// aggregate, and byzantine=(P,Q) tricks=(...) victims=(...).
func (s *script) cluster(protocolName string, d *datadriven.TestData) {
	protocol := named(s.t, protocolName)
	list := func(key string) []string {
		arg, _ := d.Arg(key)
		return arg.Vals
	}
	var sizes []int
	d.ScanArgs(s.t, "n", &sizes)
	d.MaybeScanArgs(s.t, "instances", &s.instances)
	s.aggregate = d.HasArg("aggregate")
	s.prepare(protocol, sizes)
	if liars := list("byzantine"); liars != nil {
		var tricks []trick
		for _, name := range list("tricks") {
			tricks = append(tricks, trick(name))
		}
		s.w.corrupt(s.procs(liars...), tricks, s.procs(list("victims")...))
	}
	s.boot()
}

func (s *script) prepare(protocol consensus.Protocol, sizes []int) {
	genesis := fixture.Genesis(protocol.Name, sizes...)
	genesis.Instances, genesis.AggregateShares = s.instances, s.aggregate
	s.w = found(protocol, genesis, 1, &s.out)
	s.w.addClient("client")
	s.w.addClient("patient client").patient = true
}

func (s *script) boot() {
	s.quietly(func() {
		for _, p := range s.w.procs {
			p.boot()
		}
		s.w.runFor(10 * time.Millisecond)
	})
}

func (s *script) procs(lists ...string) (procs []*process) {
	for _, list := range lists {
		for name := range strings.SplitSeq(list, ",") {
			if s.w.process(name) == nil {
				s.t.Fatalf("no process %q", name)
			}
			procs = append(procs, s.w.process(name))
		}
	}
	return procs
}

func (s *script) quietly(run func()) {
	out := s.w.trace.out
	s.w.trace.out = nil
	run()
	s.w.trace.out = out
	for _, p := range s.w.procs {
		p.resumeNarration()
	}
}

func (s *script) duration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	if err != nil {
		s.t.Fatal(err)
	}
	return d
}

func (s *script) do(verb string, args []string) {
	w := s.w
	switch verb {
	case "submit", "hand":
		s.request(verb, args)
	case "repeat":
		count, _ := strconv.Atoi(args[0])
		s.quietly(func() {
			for _, step := range slices.Repeat(strings.Split(strings.Join(args[1:], " "), "; "), count) {
				words := strings.Fields(step)
				s.do(words[0], words[1:])
			}
		})
	case "resubmit":
		s.last()
	case "add":
		m := fixture.Member(args[0])
		w.addProcess(m, m.Name)
		m.Role = membership.Joining
		w.propose(membership.Change{Kind: membership.AddMember, Member: m}, 0)
	case "remove":
		w.propose(membership.Change{Kind: membership.RemoveMember, Name: args[0]}, 0)
	case "drop":
		s.drop(args)
	case "record":
		w.net.tap = func(from, to *process, f *frame) {
			if slices.Contains(strings.Split(args[0], ","), f.kind) {
				s.recorded = append(s.recorded, func() { w.net.send(from, to, f) })
			}
		}
	case "replay":
		w.net.tap = nil
		for _, send := range s.recorded {
			send()
		}
	case "undrop":
		w.net.blocks = nil
	case "kill", "unplug", "start", "wipe":
		for _, p := range s.procs(args[0]) {
			s.power(verb, p)
		}
	case "run":
		w.runFor(s.duration(args[0]))
	case "skip":
		s.quietly(func() { w.runFor(s.duration(args[0])) })
	case "await":
		s.await(s.procs(args[0])[0], strings.Join(args[1:], " "))
	case "mute":
		w.trace.mute = append(w.trace.mute, strings.Split(args[0], ",")...)
	case "unmute":
		w.trace.mute = slices.DeleteFunc(w.trace.mute, func(kind string) bool { return slices.Contains(strings.Split(args[0], ","), kind) })
	case "state":
		for _, p := range w.procs {
			fmt.Fprintf(&s.out, "%s: %s\n", p.name, describe(p))
		}
	case "settle":
		w.net.blocks = nil
		s.quietly(w.settle)
		fmt.Fprintf(&s.out, "settled with %d blocks and %d accepted requests\n", len(w.check.chain), len(w.check.accepted))
	default:
		s.t.Fatalf("unknown step %q", verb)
	}
}

func (s *script) request(verb string, args []string) {
	c := s.w.clients[0]
	if slices.Contains(args, "patient") {
		c = s.w.clients[1]
	}
	req := c.sign(c.body(kv.Txn{Then: []kv.Op{kv.Add(args[1], 1)}}))
	// A request that is handed to a proposer is one whose home is there.
	for to := s.procs(args[0])[0]; verb == "hand" && s.w.first.Concurrent() && s.w.procs[s.w.first.Home(req)] != to; {
		body := c.body(kv.Txn{Then: []kv.Op{kv.Add(args[1], 1)}})
		body.Nonce = request.NewNonce(request.Session{3, byte(c.nonce), byte(c.nonce >> 8)}, c.nonce)
		req = c.sign(body)
	}
	s.last = func() { c.send(req, s.w.procs) }
	if verb == "hand" {
		c.handOver(req, s.procs(args[0])[0])
	} else {
		c.call(req, s.procs(args[0])...)
	}
}

func (s *script) drop(args []string) {
	b := new(block)
	if args[0] != "all" {
		b.kinds = strings.Split(args[0], ",")
	}
	for i := 1; i+1 < len(args); i += 2 {
		switch args[i] {
		case "from":
			b.from = strings.Split(args[i+1], ",")
		case "to":
			b.to = strings.Split(args[i+1], ",")
		case "containing":
			b.containing = args[i+1]
		default:
			s.t.Fatalf("unknown word %q", args[i])
		}
	}
	s.w.net.blocks = append(s.w.net.blocks, b)
}

func (s *script) power(verb string, p *process) {
	switch verb {
	case "start":
		p.boot()
	case "wipe":
		p.crash(false)
		p.wipe()
	default:
		p.crash(verb == "kill")
	}
}

func (s *script) await(p *process, text string) {
	s.quietly(func() {
		for end := s.w.now + time.Minute; s.w.failure == nil && !strings.Contains(describe(p), text); s.w.runFor(time.Millisecond) {
			if s.w.now > end {
				s.w.failf("%s never reached %q; it is at %q", p.name, text, describe(p))
			}
		}
	})
}

func describe(p *process) string {
	if p.replica == nil {
		return "down"
	}
	s := p.status()
	text := fmt.Sprintf("in view %d,", s.View)
	if s.Changing {
		text = fmt.Sprintf("awaits view %d,", s.View)
	}
	if !s.Voting {
		text = "not voting,"
	}
	if s.Epoch.Number > 0 {
		text = fmt.Sprintf("epoch %d of %d validators, %s", s.Epoch.Number, len(s.Epoch.Validators), text)
	}
	text += fmt.Sprintf(" committed %d, executed %d", s.Committed.Height, s.Executed)
	p.replica.LedgerView().State().Scan("", "", func(key string, entry ledger.Entry) bool {
		text += fmt.Sprintf(" %s=%s", key, entry.Value)
		return true
	})
	if s.Halted {
		text += ", halted. " + s.NotReady
	}
	for _, e := range s.Evidence {
		text += ", evidence against " + e.Validator
	}
	return text
}

var shortHash = regexp.MustCompile(`\b[0-9a-f]{8}\b`)

// relabel numbers hashes as they appear, so that a change of encoding does not
// rewrite every transcript.
func (s *script) relabel(text string) string {
	return shortHash.ReplaceAllStringFunc(text, func(hash string) string {
		if s.labels[hash] == "" {
			s.labels[hash] = fmt.Sprintf("#%d", len(s.labels)+1)
		}
		return s.labels[hash]
	})
}
