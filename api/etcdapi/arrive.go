package etcdapi

import (
	"context"
	"encoding/binary"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
)

// arrivalRoom bounds the large messages that are arriving, or waiting for room among the requests.
const arrivalRoom = 16 << 20

var (
	errCompressed = status.Error(codes.Unimplemented, "requests must not be compressed")
	errHalfSent   = status.Error(codes.Unavailable, "the client has stopped in the middle of a request, which was not run")
	errNoFraming  = status.Error(codes.Internal, "this program was built with a version of gRPC that does not show a message's size")
)

// framing is the part of gRPC's transport stream that RecvMsg reads from. RecvMsg itself takes in a
// whole message before it tells the size, so nothing could bound what many calls hold together.
// These methods are not in gRPC's interface, so every test of a call fails if an upgrade drops them.
type framing interface {
	ReadMessageHeader(header []byte) error
	Read(size int) (mem.BufferSlice, error)
}

// arrival is a message of which only the size has been read.
type arrival struct {
	from framing
	size int
}

// awaitMessage holds no memory while it waits. It returns io.EOF if the client has no more to send.
func awaitMessage(ctx context.Context, largest int) (arrival, error) {
	from, found := grpc.ServerTransportStreamFromContext(ctx).(framing)
	if !found {
		return arrival{}, errNoFraming
	}
	var header [5]byte
	if err := from.ReadMessageHeader(header[:]); err != nil {
		return arrival{}, err
	}
	compressed, size := header[0] != 0, binary.BigEndian.Uint32(header[1:])
	if compressed {
		return arrival{}, errCompressed
	}
	if int64(size) > int64(largest) {
		return arrival{}, status.Errorf(codes.ResourceExhausted, "grpc: received message larger than max (%d vs. %d)", size, largest)
	}
	return arrival{from, int(size)}, nil
}

// isLarge reports whether the message is more than the stream's window lets a client send unasked.
func (a arrival) isLarge() bool { return a.size > streamWindow }

func (a arrival) read() ([]byte, error) {
	parts, err := a.from.Read(a.size)
	defer parts.Free()
	return parts.Materialize(), err
}

// readInTime gives up after stallTime. The caller must then end the call, which ends the read too.
func (a arrival) readInTime() ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = a.read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-time.After(stallTime):
		return nil, errHalfSent
	}
}
