package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// pipeStream is a stream that has only what a writer uses.
type pipeStream struct {
	network.Stream
	conn net.Conn
}

func (s pipeStream) Write(data []byte) (int, error)     { return s.conn.Write(data) }
func (s pipeStream) SetWriteDeadline(t time.Time) error { return s.conn.SetWriteDeadline(t) }

func TestANodeGivesUpOnlyOnAClientThatTrickles(t *testing.T) {
	for readEvery, givesUp := range map[time.Duration]bool{pieceTime / 4: false, pieceTime: true} {
		synctest.Test(t, func(t *testing.T) {
			node, client := net.Pipe()
			go func() {
				for err := error(nil); err == nil; time.Sleep(readEvery) {
					_, err = io.CopyN(io.Discard, client, pieceBytes/2)
				}
			}()
			_, err := impatientWriter{pipeStream{conn: node}}.Write(make([]byte, 8*pieceBytes))
			if errors.Is(err, os.ErrDeadlineExceeded) != givesUp {
				t.Errorf("with half a piece read every %v: %v", readEvery, err)
			}
			_ = node.Close()
			time.Sleep(2 * pieceTime) // the reader ends, in virtual time
		})
	}
}
