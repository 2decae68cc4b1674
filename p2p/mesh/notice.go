package mesh

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// A notice tells the other members of a trouble that only this one can see, so that their operators
// learn of it too. Nothing depends on its truth. While there is none, the stream is silent.
const (
	noticeProtocol = "/quorate/2/notices"
	// MaxNotice is the most bytes in a notice.
	MaxNotice = 2 << 10
	// A notice is repeated every noticeInterval, and holds for noticeLife, also if the link is lost.
	noticeInterval = time.Second
	noticeLife     = 5 * time.Second
)

// SetNotice replaces this member's notice. An empty one withdraws it.
func (n *Network) SetNotice(notice []byte) { n.notice.Store(&notice) }

func (n *Network) sendNotices(s network.Stream) {
	defer reset(s)
	defer n.adopt(s)()
	// The reader sends nothing, so this returns when the stream ends.
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	go func() {
		_, _ = s.Read(make([]byte, 1))
		cancel()
	}()
	for {
		if notice := n.notice.Load(); notice != nil && len(*notice) > 0 {
			_ = wire.WriteFrame(s, *notice) // a broken stream ends the read too
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(noticeInterval):
		}
	}
}

func (l *link) readNotices(ctx context.Context) {
	s, err := l.open(ctx, noticeProtocol)
	if err != nil {
		return // release 0.1.0 has none
	}
	for {
		notice, err := wire.ReadFrame(s, MaxNotice)
		if err != nil {
			return
		}
		l.mu.Lock()
		l.about.Notice, l.noticeAt = notice, time.Now()
		l.mu.Unlock()
	}
}
