package membership_test

import (
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

func TestACardWithAnothersBLSKeyIsRefused(t *testing.T) {
	m := fixture.Member("A")
	fixture.Must(t, m.Validate())
	own := m.BLS.Binding
	m.BLS = fixture.BLSKey("Z")
	if m.Validate() == nil {
		t.Error("Z can sign for A's seat")
	}
	m.BLS.Binding = own
	if m.Validate() == nil {
		t.Error("A's binding covers Z's key")
	}
}
