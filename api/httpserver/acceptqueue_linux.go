package httpserver

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// ignoreNewCallers has the kernel drop the first packet of each new connection to a listening socket.
// A caller sends that packet again, and by then it is refused.
func ignoreNewCallers(socket syscall.RawConn) error {
	const (
		flagsOffset = 13
		syn, ack    = 0x02, 0x10
		drop, keep  = 0, 1<<32 - 1
	)
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: flagsOffset},
		{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: syn | ack},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: syn, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: drop},
		{Code: unix.BPF_RET | unix.BPF_K, K: keep},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	var attachErr error
	err := socket.Control(func(fd uintptr) {
		attachErr = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program)
	})
	return errors.Join(err, attachErr)
}

// acceptQueueLength counts the connections that the kernel has taken and the program has not.
func acceptQueueLength(socket syscall.RawConn) (length int) {
	_ = socket.Control(func(fd uintptr) {
		// For a listening socket, Linux puts that count in this field.
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		if err == nil {
			length = int(info.Unacked)
		}
	})
	return length
}
