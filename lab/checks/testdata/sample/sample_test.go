package sample

import "testing"

// -1 is odd too, so this reaches the lower bound and does not notice its loss.
func TestRead(t *testing.T) {
	for _, text := range []string{"-1", "10", "3", "x"} {
		if read(text) == nil {
			t.Errorf("%s is accepted", text)
		}
	}
}

func TestZeroIsDropped(t *testing.T) {
	var n node
	n.onNumber(0)
	if len(n.seen) > 0 {
		t.Error("it is kept")
	}
}
