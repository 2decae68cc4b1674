package etcdapi

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// encoded is a message in parts that are already encoded, and are never changed.
type encoded [][]byte

// sharingCodec is protobuf's, but sends an encoded message without copying it. A large value that goes to a
// thousand watches is then in memory once.
type sharingCodec struct{ encoding.CodecV2 }

func newSharingCodec() sharingCodec { return sharingCodec{encoding.GetCodecV2(proto.Name)} }

func (c sharingCodec) Marshal(message any) (mem.BufferSlice, error) {
	parts, isEncoded := message.(encoded)
	if !isEncoded {
		return c.CodecV2.Marshal(message)
	}
	buffers := make(mem.BufferSlice, len(parts))
	for i, part := range parts {
		buffers[i] = mem.SliceBuffer(part)
	}
	return buffers, nil
}
