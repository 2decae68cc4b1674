package mesh

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/sync/errgroup"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// The long-lived streams between members, by the numbers that Send takes.
const (
	consensusLane = iota
	catchUpLane
	shareLane
	payloadLane
)

// laneBytes bounds what waits for one peer on one lane.
const laneBytes = 24 << 20

type laneKind struct {
	id     protocol.ID
	number int
	paced  bool
}

// A member opens the lanes of version 2 if its peer has them, and serves those of both.
var (
	lanesOfWire2 = []laneKind{
		{"/quorate/2/consensus", consensusLane, false},
		{"/quorate/2/catch-up", catchUpLane, true},
		{"/quorate/2/share", shareLane, false},
		{"/quorate/2/payload", payloadLane, true},
	}
	lanesOfWire1 = []laneKind{
		{"/quorate/1/consensus", consensusLane, false},
		{"/quorate/1/catch-up", catchUpLane, false},
		{"/quorate/1/share", shareLane, false},
	}
)

// openLanes returns an outbox for each lane number. The group sends what is put in them.
func (l *link) openLanes(ctx context.Context, group *errgroup.Group) ([]*wire.Outbox, error) {
	stream, err := l.open(ctx, lanesOfWire2[consensusLane].id, lanesOfWire1[consensusLane].id)
	if err != nil {
		return nil, err
	}
	kinds, firstWire := lanesOfWire2, stream.Protocol() == lanesOfWire1[consensusLane].id
	if firstWire {
		kinds = lanesOfWire1
	}
	l.firstWire.Store(firstWire)

	var lanes []*wire.Outbox
	for _, kind := range kinds {
		if kind.number != consensusLane {
			stream, err = l.open(ctx, kind.id)
		}
		if err != nil {
			return nil, err
		}
		lanes = append(lanes, l.startLane(ctx, group, kind, stream))
	}
	if firstWire {
		lanes = append(lanes, lanes[consensusLane])
	}
	return lanes, nil
}

func (l *link) startLane(ctx context.Context, group *errgroup.Group, kind laneKind, stream network.Stream) *wire.Outbox {
	lane := wire.NewOutbox(laneBytes)
	lane.Push(l.n.id[:])
	if !kind.paced {
		group.Go(func() error { return lane.Pump(ctx, stream, 0) })
		return lane
	}
	flow := new(flowCounter)
	if kind.number == payloadLane {
		flow = &l.out
	}
	paced := newPacedWriter(ctx, stream, flow)
	group.Go(paced.readAcknowledgements)
	group.Go(func() error { return lane.Pump(ctx, paced, moreFollows) })
	return lane
}

// moreFollows is set in the size of a frame on a paced stream, if another waits behind it.
const moreFollows = 1 << 31

// readLane reads a member's stream, whose first frame is the network id.
func (n *Network) readLane(kind laneKind, s network.Stream) {
	defer reset(s)
	defer n.adopt(s)()
	from := s.Conn().RemotePeer()
	l := n.ensureLink(from)
	l.wayBack.await(n.ctx, kind.id)

	flow := l.flowOf(kind)
	defer flow.setBusy(false)
	r := bufio.NewReaderSize(&countingReader{stream: s, flow: flow, paced: kind.paced}, wire.BufferSize)
	id, err := readLaneFrame(r, len(sig.Hash{}), flow)
	if err != nil || !bytes.Equal(id, n.id[:]) {
		return
	}
	for {
		frame, err := readLaneFrame(r, wire.MaxFrame, flow)
		switch {
		case err != nil:
			return
		case bytes.Equal(frame, topicReceipt):
			l.topic.confirm()
		default:
			n.cfg.Handler.Frame(from, frame)
		}
	}
}

// flowOf returns the counter for what a lane brings. In version 1, payloads go with the votes.
func (l *link) flowOf(kind laneKind) *flowCounter {
	switch {
	case kind.number == catchUpLane:
		return &l.catchUp
	case kind.number == payloadLane || kind == lanesOfWire1[consensusLane]:
		return &l.in
	}
	return new(flowCounter)
}

// readLaneFrame counts the flow as busy for as long as it is known that more bytes will come.
func readLaneFrame(r io.Reader, limit int, flow *flowCounter) ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	word := binary.BigEndian.Uint32(header[:])
	size, err := wire.CheckSize(word&^moreFollows, limit)
	if err != nil {
		return nil, err
	}
	flow.setBusy(true)
	defer flow.setBusy(word&moreFollows != 0)
	return wire.ReadBody(r, size)
}
