package ports

import "testing"

func TestNoPortIsHandedOutTwice(t *testing.T) {
	seen := map[int]bool{}
	for range 500 {
		ports, err := Free(2)
		if err != nil {
			t.Fatal(err)
		}
		for _, port := range ports {
			if seen[port] {
				t.Fatalf("port %d came twice", port)
			}
			seen[port] = true
		}
	}
}
