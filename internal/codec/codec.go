// Package codec is the one binary encoding of everything that Quorate signs,
// hashes, sends or stores. It is canonical: a value has exactly one encoding.
package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrMalformed is wrapped by every decoding error.
var ErrMalformed = errors.New("malformed data")

// Writer appends values to a buffer. The zero value is ready to use.
type Writer struct{ buf []byte }

// NewWriter returns a Writer with room for size bytes.
func NewWriter(size int) *Writer { return &Writer{buf: make([]byte, 0, size)} }

// Data returns what has been written.
func (w *Writer) Data() []byte { return w.buf }

// Reset empties the Writer and keeps its buffer.
func (w *Writer) Reset() { w.buf = w.buf[:0] }

// Byte writes one byte.
func (w *Writer) Byte(v byte) { w.buf = append(w.buf, v) }

// Bool writes 0 or 1.
func (w *Writer) Bool(v bool) {
	if v {
		w.Byte(1)
	} else {
		w.Byte(0)
	}
}

// Uint writes a varint.
func (w *Writer) Uint(v uint64) { w.buf = binary.AppendUvarint(w.buf, v) }

// Int writes a length, count or index, which must not be negative.
func (w *Writer) Int(v int) { w.Uint(uint64(v)) }

// Fixed64 writes eight big-endian bytes.
func (w *Writer) Fixed64(v uint64) { w.buf = binary.BigEndian.AppendUint64(w.buf, v) }

// Raw writes bytes whose length the reader knows.
func (w *Writer) Raw(v []byte) { w.buf = append(w.buf, v...) }

// Bytes writes a length and the bytes.
func (w *Writer) Bytes(v []byte) {
	w.Int(len(v))
	w.Raw(v)
}

// Text writes a length and the string.
func (w *Writer) Text(v string) {
	w.Int(len(v))
	w.buf = append(w.buf, v...)
}

// Reader takes values from a buffer without copying. After the first error
// every read returns zero, so a decoder checks once, with Finish.
type Reader struct {
	buf []byte
	err error
}

// NewReader returns a Reader of data.
func NewReader(data []byte) *Reader { return &Reader{buf: data} }

// Fail records that the input breaks a rule of the caller's format.
func (r *Reader) Fail(why string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, why)
		r.buf = nil
	}
}

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Finish returns the first error, or an error if input is left over.
func (r *Reader) Finish() error {
	if len(r.buf) > 0 {
		r.Fail("trailing bytes")
	}
	return r.err
}

func (r *Reader) take(n int) []byte {
	if n > len(r.buf) {
		r.Fail("too short")
		return nil
	}
	v := r.buf[:n:n]
	r.buf = r.buf[n:]
	return v
}

// More reports whether input is left.
func (r *Reader) More() bool { return len(r.buf) > 0 }

// Rest takes all remaining input.
func (r *Reader) Rest() []byte { return r.take(len(r.buf)) }

// Raw fills dst.
func (r *Reader) Raw(dst []byte) { copy(dst, r.take(len(dst))) }

// Byte reads one byte.
func (r *Reader) Byte() byte {
	var b [1]byte
	r.Raw(b[:])
	return b[0]
}

// Bool reads 0 or 1.
func (r *Reader) Bool() bool {
	b := r.Byte()
	if b > 1 {
		r.Fail("not a boolean")
	}
	return b == 1
}

// Uint reads a varint in its shortest form.
func (r *Reader) Uint() uint64 {
	v, n := binary.Uvarint(r.buf)
	if n <= 0 || n > 1 && r.buf[n-1] == 0 {
		r.Fail("bad varint")
		return 0
	}
	r.buf = r.buf[n:]
	return v
}

// Int reads a number from 0 to limit.
func (r *Reader) Int(limit int) int {
	v := r.Uint()
	if v > uint64(limit) {
		r.Fail("number over its limit")
		return 0
	}
	return int(v)
}

// Fixed64 reads eight big-endian bytes.
func (r *Reader) Fixed64() uint64 {
	var b [8]byte
	r.Raw(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// Bytes reads a length and that many bytes, which alias the input.
func (r *Reader) Bytes() []byte { return r.take(r.Int(len(r.buf))) }

// Text reads a string of at most limit bytes.
func (r *Reader) Text(limit int) string { return string(r.take(r.Int(limit))) }

// WriteList writes a count and each item.
func WriteList[T any](w *Writer, items []T, write func(T, *Writer)) {
	w.Int(len(items))
	for _, item := range items {
		write(item, w)
	}
}

// ReadList reads at most limit items. The count is checked against the input
// before anything is allocated.
func ReadList[T any](r *Reader, limit int, read func(*Reader) T) []T {
	n := r.Int(min(limit, len(r.buf)))
	if n == 0 {
		return nil
	}
	items := make([]T, 0, n)
	for ; n > 0 && r.err == nil; n-- {
		items = append(items, read(r))
	}
	return items
}

// PutBytes is Writer.Bytes in the shape that WriteList takes.
func PutBytes(v []byte, w *Writer) { w.Bytes(v) }

// PutText is Writer.Text in the shape that WriteList takes.
func PutText(v string, w *Writer) { w.Text(v) }

// Encodable is a value that can write itself.
type Encodable interface{ Encode(w *Writer) }

// Encode returns the encoding of v.
func Encode(v Encodable) []byte {
	w := NewWriter(128)
	v.Encode(w)
	return w.Data()
}

// Decode reads one value that fills data exactly.
func Decode[T any](data []byte, read func(*Reader) T) (T, error) {
	r := NewReader(data)
	v := read(r)
	return v, r.Finish()
}
