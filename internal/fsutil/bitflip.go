package fsutil

import "hash/crc32"

// OneBitExplains reports whether flipping one bit of so many bytes changes their CRC-32C by this
// difference. It tells decay of a record that was whole from a write that a power cut has torn.
func OneBitExplains(difference uint32, bytes int) bool {
	// A CRC is linear: a flipped bit changes it by an amount that depends only on the
	// bit's distance from the end. Each round moves that bit one place back.
	change := uint32(1)
	for range 8 * bytes {
		change = change>>1 ^ crc32.Castagnoli*(change&1)
		if change == difference {
			return true
		}
	}
	return false
}
