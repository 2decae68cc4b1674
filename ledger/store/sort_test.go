package store

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestSortOrdersKeysThatBeginAlike(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		layer := Layer{}
		for range 1 + rng.IntN(50) {
			key := []byte("shared")
			for range rng.IntN(14) {
				key = append(key, []byte{0, 0, 0, 0, 1, 0xff}[rng.IntN(6)])
			}
			layer[string(key)] = key
		}
		if got, want := Sort(layer), Within(First, Last, layer); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}
