package membership

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
)

const (
	maxPrefixes = 8
	maxPrefix   = 128
)

// Account is a key that may send requests.
type Account struct {
	Name string        `json:"name"`
	Key  sig.PublicKey `json:"key"`
	// Read and Write are prefixes of keys. What it may write, it may also read.
	Read  []string `json:"read,omitempty"`
	Write []string `json:"write,omitempty"`
	// Rate is the most transactions a second, or 0 for no limit.
	Rate int `json:"rate,omitempty"`
}

func covers(prefixes []string, key string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// MayRead reports whether the account may read the key.
func (a *Account) MayRead(key string) bool { return covers(a.Write, key) || covers(a.Read, key) }

// MayWrite reports whether the account may write the key.
func (a *Account) MayWrite(key string) bool { return covers(a.Write, key) }

// Readable returns the parts of a prefix that the account may read, as prefixes
// that are in order and do not overlap.
func (a *Account) Readable(prefix string) (parts []string) {
	if a.MayRead(prefix) {
		return []string{prefix}
	}
	for _, p := range slices.Sorted(slices.Values(slices.Concat(a.Read, a.Write))) {
		if strings.HasPrefix(p, prefix) && !covers(parts, p) {
			parts = append(parts, p)
		}
	}
	return parts
}

// Validate checks the account's own fields.
func (a Account) Validate() error {
	if err := CheckName("name", a.Name); err != nil {
		return err
	}
	bad := func(prefix string) bool { return len(prefix) > maxPrefix || !utf8.ValidString(prefix) }
	if max(len(a.Read), len(a.Write)) > maxPrefixes || slices.ContainsFunc(slices.Concat(a.Read, a.Write), bad) {
		return fmt.Errorf("an account has at most %d prefixes to read and %[1]d to write, each UTF-8 text of at most %d bytes", maxPrefixes, maxPrefix)
	}
	if a.Rate < 0 || a.Rate > math.MaxInt32 {
		return fmt.Errorf("the rate must be from 0 to %d", math.MaxInt32)
	}
	return checkKey("key", a.Key)
}

// Encode writes the account.
func (a Account) Encode(w *codec.Writer) {
	w.Text(a.Name)
	w.Raw(a.Key[:])
	codec.WriteList(w, a.Read, codec.PutText)
	codec.WriteList(w, a.Write, codec.PutText)
	w.Int(a.Rate)
}

func readAccount(r *codec.Reader) Account {
	prefix := func(r *codec.Reader) string { return r.Text(maxPrefix) }
	a := Account{Name: r.Text(MaxName)}
	r.Raw(a.Key[:])
	a.Read = codec.ReadList(r, maxPrefixes, prefix)
	a.Write = codec.ReadList(r, maxPrefixes, prefix)
	a.Rate = r.Int(math.MaxInt32)
	return a
}

// AccountCard is account.json, the public file that a client hands to the
// validators. They choose its rights.
type AccountCard struct {
	Format int           `json:"format"`
	Name   string        `json:"name"`
	Key    sig.PublicKey `json:"key"`
}

// ParseAccountCard reads an account.json.
func ParseAccountCard(data []byte) (card AccountCard, err error) {
	if err := textfile.ParseVersioned(data, "account file", Format, &card); err != nil {
		return card, err
	}
	return card, Account{Name: card.Name, Key: card.Key}.Validate()
}
