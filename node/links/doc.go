// Package links measures a member's links to the others, so that timers can follow them.
// Like the replica that uses it, it has no clock, goroutine or I/O of its own. It is not an
// API for other programs.
//
// It answers three questions, and f lying members can bend no answer for long:
//
//   - How long does a message take? Heartbeats echo each other's stamps (delay.go).
//   - Is a wait explained by bytes that are still on their way? The transport counts them,
//     and they excuse a wait while they come at a fair rate (transfer.go).
//   - What rate is fair? During a long transfer, the other links are probed (probe.go).
//     Where they are busy too, their own rates are compared (drip.go).
package links
