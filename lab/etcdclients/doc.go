// Package etcdclients tests quorate-etcd with programs that were written for etcd. It is not an API for other
// programs. Run it from the repository's root:
//
//	go -C lab/etcdclients test .
//
// It is a module of its own, so that the product does not depend on Kubernetes, and so that these clients keep
// the versions that they were released with. It uses nothing of Quorate but the built programs.
package etcdclients
