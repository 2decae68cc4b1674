package membership_test

import (
	"testing"

	"github.com/quorate-net/quorate/internal/fixture"
)

func TestACardWithAnothersBLSKeyIsRefused(t *testing.T) {
	m := fixture.Member("A")
	fixture.Must(t, m.Validate())
	own := m.BLS.Binding
	if m.BLS = fixture.BLSKey("Z"); m.Validate() == nil {
		t.Error("Z can sign for A's seat")
	}
	if m.BLS.Binding = own; m.Validate() == nil {
		t.Error("A's binding covers Z's key")
	}
}
