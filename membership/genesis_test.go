package membership_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func fileOf[T any](t testing.TB, v T) []byte {
	data, err := textfile.FormatJSON(v)
	fixture.Must(t, err)
	return data
}

func TestSavingAgainKeepsTheNetworkID(t *testing.T) {
	g := fixture.Genesis("poe", 4)
	data := fileOf(t, g)
	var compact bytes.Buffer
	fixture.Must(t, json.Compact(&compact, data))
	windows := bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n"))
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(windows)
	fixture.Must(t, err)
	for i, saved := range [][]byte{compact.Bytes(), windows, utf16, append([]byte("\xef\xbb\xbf"), data...)} {
		if got, err := membership.ParseGenesis(saved); err != nil || got.ID() != g.ID() {
			t.Errorf("form %d: %v", i, err)
		}
	}
}

func TestUnworkableGenesisSaysWhy(t *testing.T) {
	for want, change := range map[string]func(*membership.Genesis){
		"1 to 256 members":  func(g *membership.Genesis) { g.Members = nil },
		"used twice":        func(g *membership.Genesis) { g.Members[1].Name = "a" },
		"same key":          func(g *membership.Genesis) { g.Members[1].AccountKey = g.Members[0].ValidatorKey },
		"not a usable":      func(g *membership.Genesis) { g.Accounts[0].Key = sig.PublicKey{1} },
		"ASCII letters":     func(g *membership.Genesis) { g.Members[0].Name = "../x" },
		"format 3 is newer": func(g *membership.Genesis) { g.Format = 3 },
	} {
		g := fixture.Genesis("poe", 4)
		change(g)
		if _, err := membership.ParseGenesis(fileOf(t, g)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(fileOf(f, fixture.Genesis("poe", 2)))
	f.Add(fileOf(f, membership.Card{Format: 1, Member: fixture.Member("A")}))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = membership.ParseCard(data)
		if g, err := membership.ParseGenesis(data); err == nil {
			if again, err := membership.ParseGenesis(fileOf(t, g)); err != nil || again.ID() != g.ID() {
				t.Errorf("it does not read back: %v", err)
			}
		}
	})
}
