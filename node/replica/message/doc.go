// Package message is what replicas send to each other, and how that is parsed and verified. It is
// not an API for other programs.
package message
