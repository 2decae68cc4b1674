// Package disk keeps a ledger's store in goleveldb, with the bulk of its blocks in files
// beside it. It is not an API for other programs.
package disk
