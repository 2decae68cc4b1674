version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocognit
    - intrange
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    # The order of the folders, as in docs/architecture.md: each may import only those below it.
    # Tests may import any folder, except the tests of internal.
    depguard:
      rules:
        cmd:
          list-mode: lax
          files: ["${base-path}/cmd/**", "!$test"]
          deny: &others
            - pkg: github.com/quorate-net/quorate
              desc: a folder may import only those below it
          allow:
            - &cmd github.com/quorate-net/quorate/cmd
            - &lab github.com/quorate-net/quorate/lab
            - &testnet github.com/quorate-net/quorate/testnet
            - &node github.com/quorate-net/quorate/node
            - &client github.com/quorate-net/quorate/client
            - &home github.com/quorate-net/quorate/home
            - &api github.com/quorate-net/quorate/api
            - &consensus github.com/quorate-net/quorate/consensus
            - &ledger github.com/quorate-net/quorate/ledger
            - &p2p github.com/quorate-net/quorate/p2p
            - &membership github.com/quorate-net/quorate/membership
            - &internal github.com/quorate-net/quorate/internal
        lab:
          list-mode: lax
          files: ["${base-path}/lab/**", "!$test"]
          deny: *others
          allow: [*lab, *testnet, *node, *client, *home, *api, *consensus, *ledger, *p2p, *membership, *internal]
        testnet:
          list-mode: lax
          files: ["${base-path}/testnet/**", "!$test"]
          deny: *others
          allow: [*testnet, *node, *client, *home, *api, *consensus, *ledger, *p2p, *membership, *internal]
        node:
          list-mode: lax
          files: ["${base-path}/node/**", "!$test"]
          deny: *others
          allow: [*node, *home, *api, *consensus, *ledger, *p2p, *membership, *internal]
        client:
          list-mode: lax
          files: ["${base-path}/client/**", "!$test"]
          deny: *others
          allow: [*client, *home, *api, *consensus, *ledger, *p2p, *membership, *internal]
        home:
          list-mode: lax
          files: ["${base-path}/home/**", "!$test"]
          deny: *others
          allow: [*home, *api, *consensus, *ledger, *p2p, *membership, *internal]
        api:
          list-mode: lax
          files: ["${base-path}/api/**", "!$test"]
          deny: *others
          allow: [*api, *consensus, *ledger, *p2p, *membership, *internal]
        consensus:
          list-mode: lax
          files: ["${base-path}/consensus/**", "!$test"]
          deny: *others
          allow: [*consensus, *membership, *internal]
        ledger:
          list-mode: lax
          files: ["${base-path}/ledger/**", "!$test"]
          deny: *others
          allow: [*ledger, *membership, *internal]
        p2p:
          list-mode: lax
          files: ["${base-path}/p2p/**", "!$test"]
          deny: *others
          allow: [*p2p, *membership, *internal]
        membership:
          list-mode: lax
          files: ["${base-path}/membership/**", "!$test"]
          deny: *others
          allow: [*membership, *internal]
        internal:
          list-mode: lax
          files: ["${base-path}/internal/**"]
          deny: *others
          allow: [*internal]
        # These would make every program that uses the client larger. Pubsub also registers a file
        # named rpc.proto, as etcd's client does, so a program with both would panic at its start.
        heavy-libraries:
          list-mode: lax
          files: ["!${base-path}/p2p/mesh/**", "!${base-path}/ledger/store/disk/**", "!${base-path}/lab/bench/**", "!$test"]
          deny:
            - pkg: github.com/libp2p/go-libp2p-pubsub
              desc: only p2p/mesh may use pubsub
            - pkg: github.com/syndtr/goleveldb
              desc: only ledger/store/disk may use goleveldb
        etcd:
          list-mode: lax
          files: ["!${base-path}/api/etcdapi/**", "!${base-path}/cmd/quorate-etcd/**", "!${base-path}/lab/compare/**", "!${base-path}/lab/etcdclients/**"]
          deny:
            - pkg: go.etcd.io
              desc: only quorate-etcd may link etcd's API
            - pkg: github.com/quorate-net/quorate/api/etcdapi
              desc: only quorate-etcd may link etcd's API
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
    errcheck:
      exclude-functions:
        # Text goes to buffers and tables, whose Flush reports the error.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
  exclusions:
    rules:
      # A deferred Close releases what was only read, or is already synced.
      - linters: [errcheck]
        source: '^\s*defer .*(Close|RemoveAll)\('

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
