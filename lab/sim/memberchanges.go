package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// memberChanges changes the membership in the midst of the faults. It keeps enough
// validators that the faulty ones stay within f, whichever proposals pass.
type memberChanges struct {
	w *world
	// fragile are Byzantine, or will lose their disks. They stay in their regions.
	fragile []*process
	// leaving names those who are proposed to leave their regions.
	leaving []string
	// demoted names those proposed as observers. That may pass after they have begun to vote.
	demoted []string
	count   int
}

func (w *world) startMemberChanges(fragile []*process) {
	r := &memberChanges{w: w, fragile: fragile}
	for i := range 1 + w.rng.IntN(3) {
		m := fixture.Member(fmt.Sprintf("J%d", i))
		m.Region = fixture.Region(w.rng.IntN(len(w.first.Committee.Clusters) + 1))
		w.addProcess(m, m.Name)
	}
	w.every(pick(w, 300*time.Millisecond, time.Second, 2*time.Second), func() bool {
		if change, ok := r.choose(); ok && !w.healed {
			w.propose(change, time.Second)
		}
		return !w.healed
	})
}

func (r *memberChanges) choose() (c membership.Change, ok bool) {
	w, epoch := r.w, r.w.latest()
	p := pick(w, w.procs...)
	m := epoch.WithPeerID(p.member.PeerID)
	if slices.Contains(r.leaving, p.member.Name) {
		return c, false
	}
	r.count++
	if m == nil {
		c = membership.Change{Kind: membership.AddMember, Member: p.member}
		c.Member.Role = pick(w, membership.Joining, membership.Joining, membership.Observer)
		if c.Member.Role == membership.Observer {
			r.demoted = append(r.demoted, c.Member.Name)
		}
		return c, true
	}
	if epoch.Rules() != membership.NewestRules() && w.chance(0.3) {
		return membership.UpgradeTo(membership.NewestRules()), true
	}
	switch w.rng.IntN(6) {
	case 0:
		account := membership.Account{Name: "extra", Key: fixture.Key("account", "extra").Public(), Rate: r.count}
		return pick(w, membership.Change{Kind: membership.SetAccount, Account: account}, membership.Change{Kind: membership.RemoveAccount, Name: "extra"}), true
	case 1:
		key := fixture.Key("validator", fmt.Sprint(p.name, r.count))
		p.keys[key.Public()] = key
		c = membership.Change{Kind: membership.RotateKeys, Member: p.member}
		c.Member.ValidatorKey, c.Member.BLS = key.Public(), fixture.BLSKey(fmt.Sprint(p.name, r.count))
		return c, p.honest()
	case 2:
		return membership.Change{Kind: membership.SetProtocol, Value: pick(w, membership.Protocols()...)}, true
	}
	// Any protocol may come to run, so the bound on faults must hold in each region.
	staying, faulty := 0, map[string]bool{}
	for _, v := range epoch.Validators {
		if v.Region == m.Region && v.Name != m.Name && !slices.Contains(r.leaving, v.Name) && !slices.Contains(r.demoted, v.Name) {
			staying++
		}
	}
	for _, p := range r.fragile {
		if p.member.Region == m.Region {
			faulty[p.member.Name] = true
		}
	}
	if len(faulty) > 0 && staying <= 3*len(faulty) {
		return c, false
	}
	r.leaving = append(r.leaving, m.Name)
	if !faulty[m.Name] && w.chance(0.3) {
		return membership.Change{Kind: membership.SetRegion, Name: m.Name, Value: fixture.Region(w.rng.IntN(3))}, true
	}
	return membership.Change{Kind: membership.RemoveMember, Name: m.Name}, true
}

// propose has each validator approve a change at some time within the spread.
func (w *world) propose(change membership.Change, spread time.Duration) {
	w.trace.printf("the validators propose to %.60s", change)
	action := codec.Encode(membership.Action{Verb: membership.Propose, Change: change, Open: time.Hour})
	for _, m := range w.latest().Validators {
		p := w.process(m.Name)
		w.nextID++
		req, err := request.Sign(w.first.Network, p.keys[p.member.AccountKey], request.Body{
			Nonce: request.NewNonce(request.Session{2}, w.nextID), Flags: request.Governance,
			Expiry: start.Add(w.now + 30*time.Minute).UnixMilli(), Txns: [][]byte{action},
		})
		w.must(err)
		w.after(w.between(0, spread), func() {
			if p.replica != nil {
				_, _ = p.replica.Submit(p.clock(), req) // it may have been removed by now
				p.wakeSoon()
			}
		})
	}
}

func (p *process) admits(other *process) bool {
	return p.lineage.Latest().WithPeerID(other.member.PeerID) != nil
}

// introduce does what the p2p handshake does: a member tells those whom it admits
// of the epochs that they lack.
func (w *world) introduce(from *process) {
	for _, to := range w.procs {
		lacks := to.replica != nil && from.replica != nil && to.lineage.Latest().Number < from.lineage.Latest().Number
		if !lacks || !from.admits(to) || !from.honest() && w.chance(0.5) || w.net.blocked(from.name, to.name, &frame{kind: "hello"}) {
			continue
		}
		lineage := from.lineage
		w.net.carry(func() {
			if to.replica != nil {
				w.extend(to.lineage, lineage)
				to.wakeSoon()
			}
		})
	}
}

// forget makes an honest validator lose its disk, once.
func (w *world) forget(p *process) {
	w.after(w.between(0, 4*time.Second), func() {
		if !w.healed {
			w.trace.printf("%s loses its disk", p.name)
			p.crash(w.chance(0.5))
			p.wipe()
			w.after(w.outage(), p.boot)
			w.marks[markLostVotes]++
		}
	})
}

// startPruning makes a chain long enough to prune, and keeps one process away
// so that it needs a snapshot.
func (w *world) startPruning() {
	all, c, left := w.chance(0.7), w.clients[0], 40
	for _, p := range w.procs {
		if all || w.chance(0.5) {
			p.retain = uint64(1 + w.rng.IntN(3))
		}
	}
	if p := pick(w, w.procs...); w.canSpare(p) {
		away := []string{p.name}
		w.blockFor(pick(w, 8*time.Second, 20*time.Second), &block{to: away})
	}
	w.every(100*time.Millisecond, func() bool {
		c.call(c.sign(c.body(c.randomTxns()...)), w.primary())
		left--
		return left > 0 && !w.healed
	})
}

func keyring(name string) map[sig.PublicKey]sig.PrivateKey {
	validator, account := fixture.Key("validator", name), fixture.Key("account", name)
	return map[sig.PublicKey]sig.PrivateKey{validator.Public(): validator, account.Public(): account}
}
