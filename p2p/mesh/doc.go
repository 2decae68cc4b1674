// Package mesh keeps a member linked to all the others, and serves its clients' sessions. It
// admits, discovers and redials. It is not an API for other programs.
package mesh
