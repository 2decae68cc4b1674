package codec

import (
	"bytes"
	"errors"
	"runtime"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
)

func TestOnlyOneEncodingIsAccepted(t *testing.T) {
	for name, c := range map[string]struct {
		data []byte
		read func(*Reader)
	}{
		"padded varint":       {[]byte{0x81, 0x00}, func(r *Reader) { r.Uint() }},
		"overflowing varint":  {bytes.Repeat([]byte{0xff}, 11), func(r *Reader) { r.Uint() }},
		"boolean 2":           {[]byte{2}, func(r *Reader) { r.Bool() }},
		"trailing byte":       {[]byte{1, 1}, func(r *Reader) { r.Byte() }},
		"length past the end": {[]byte{5, 1}, func(r *Reader) { r.Bytes() }},
		"text over its limit": {[]byte{2, 'a', 'b'}, func(r *Reader) { r.Text(1) }},
		"empty":               {nil, func(r *Reader) { r.Fixed64() }},
	} {
		r := NewReader(c.data)
		c.read(r)
		if !errors.Is(r.Finish(), ErrMalformed) {
			t.Errorf("%s was accepted", name)
		}
	}
}

func allocated(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// A list of empty items is the cheapest way to make a decoder allocate. The
// comparison is the reason that docs/architecture.md gives for this package.
func TestListIsRefusedBeforeItIsAllocated(t *testing.T) {
	const size = 4 << 20
	var w Writer
	w.Int(size)
	w.Raw(make([]byte, size))
	var err error
	ours := allocated(func() {
		_, err = Decode(w.Data(), func(r *Reader) [][]byte { return ReadList(r, 4096, (*Reader).Bytes) })
	})
	if err == nil || ours > 1<<20 {
		t.Errorf("got error %v after allocating %d bytes", err, ours)
	}
	frame := bytes.Repeat([]byte{0x0a, 0x00}, size/2)
	theirs := allocated(func() { err = proto.Unmarshal(frame, new(structpb.ListValue)) })
	t.Logf("a 4 MiB frame allocates %d bytes here, and %d MiB with protobuf (error %v)", ours, theirs>>20, err)
}
