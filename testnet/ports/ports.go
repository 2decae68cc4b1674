// Package ports finds free loopback ports. It is not an API for other programs.
package ports

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync/atomic"
)

// The range lies below the ports that the kernel gives to outgoing connections,
// one of which could take a stopped node's port.
const first, count = 12000, 20000

// next walks the range from a random start. A port that was handed out may not be
// bound yet, and must not be handed out again.
var (
	start = rand.IntN(count)
	next  atomic.Int64
)

// Free returns n ports that are free now, for both TCP and UDP.
func Free(n int) ([]int, error) {
	var ports []int
	for range 100 * n {
		if port := first + (start+int(next.Add(1)))%count; free(port) {
			ports = append(ports, port)
			if len(ports) == n {
				return ports, nil
			}
		}
	}
	return nil, errors.New("cannot find free ports on 127.0.0.1")
}

func free(port int) bool {
	var config net.ListenConfig
	addr := fmt.Sprintf("127.0.0.1:%d", port)
	tcp, err := config.Listen(context.Background(), "tcp", addr)
	if err != nil {
		return false
	}
	defer tcp.Close()
	udp, err := config.ListenPacket(context.Background(), "udp", addr)
	return err == nil && udp.Close() == nil
}
