package wire

import (
	"encoding/binary"
	"fmt"
	"io"
)

const (
	// MaxFrame fits the largest batch with its proof.
	MaxFrame = 5 << 20
	// maxHandshake bounds a frame from someone who is not yet admitted.
	maxHandshake = 8 << 10
	// BufferSize is that of a stream's reader and writer.
	BufferSize = 32 << 10
	// frameOverhead is charged for each queued frame, so that tiny ones add up.
	frameOverhead = 64
)

// ReadSize reads the four bytes that start a frame.
func ReadSize(r io.Reader, limit int) (int, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, err
	}
	return CheckSize(binary.BigEndian.Uint32(header[:]), limit)
}

// CheckSize refuses a frame that is over the limit, before any memory is set aside for it.
func CheckSize(size uint32, limit int) (int, error) {
	if size > uint32(limit) {
		return 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, limit)
	}
	return int(size), nil
}

// ReadBody reads a frame whose size has been read.
func ReadBody(r io.Reader, size int) ([]byte, error) {
	frame := make([]byte, size)
	_, err := io.ReadFull(r, frame)
	return frame, err
}

// ReadFrame reads a whole frame of at most limit bytes.
func ReadFrame(r io.Reader, limit int) ([]byte, error) {
	size, err := ReadSize(r, limit)
	if err != nil {
		return nil, err
	}
	return ReadBody(r, size)
}

// WriteFrame writes a frame after its size.
func WriteFrame(w io.Writer, frame []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...))
	return err
}
