// Package mvcc is the part of the key-value application that etcd's API needs: transactions that nest and
// work on ranges, leases, and the mark of compaction. It is not an API for other programs.
//
// etcd's revision is the ledger's version plus one, since an empty etcd is at revision 1.
//
// Execution never reads the past, because nodes prune it differently. It only checks the revision of
// such a read, and the gateway fills in the keys. Nor does it read a clock, which a faulty primary could
// move. A lease has a stamp that each renewal changes, and a gateway that has seen one stamp for the
// lease's whole time asks for a revocation that holds only for that stamp.
//
// Leases and the mark belong to a scope. All accounts that may write every key share one, and any other
// account has its own, so it can disturb nobody else.
package mvcc
