package message

import (
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
)

// GetHeight asks a validator for a height that covers every write which it has helped to finish.
type GetHeight struct{ ID uint64 }

// Encode implements Message.
func (m GetHeight) Encode(w *codec.Writer) {
	w.Byte(tagGetHeight)
	w.Fixed64(m.ID)
}

func (GetHeight) String() string { return "get-height" }

// Height answers the GetHeight with the same ID. Epoch is that of the block after Height.
type Height struct{ ID, Epoch, Height uint64 }

// Encode implements Message.
func (m Height) Encode(w *codec.Writer) {
	w.Byte(tagHeight)
	w.Fixed64(m.ID)
	w.Uint(m.Epoch)
	w.Uint(m.Height)
}

func (m Height) String() string { return fmt.Sprintf("height h%d", m.Height) }
