version: "2"

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/faustfs/faustfs]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, exhaustive, forbidigo, gocognit, gocritic, gosec, misspell, noctx, nolintlint, revive, unconvert, usestdlibvars, wastedassign]
  settings:
    errcheck:
      exclude-functions: # of things that were only read, or that are gone either way
        - (*os.File).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (io.Closer).Close
        - os.RemoveAll
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    gosec:
      excludes:
        - G115 # Decoders bound what they convert, and the kernel's fields reinterpret bits.
        - G304 # Opening the paths that people name is the job.
        - G703 # As G304.
    nolintlint:
      require-explanation: true
      require-specific: true
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTicker|NewTimer)$
          msg: this package has no clock of its own
    depguard:
      rules:
        pure:
          files: ["**/ustor/*.go", "**/faust/*.go", "**/crypto/*.go", "**/replicas/*.go", "**/internal/roster/*.go", "**/internal/folder/tree/*.go", "**/internal/folder/volume/*.go", "!$test"]
          deny:
            - {pkg: os, desc: this package has no disk of its own}
            - {pkg: net, desc: this package has no socket of its own}
            - {pkg: go.etcd.io/bbolt, desc: this package has no disk of its own}
        programs:
          files: ["$all", "!$test", "!**/internal/testing/rig/*.go", "!**/internal/testing/check/*.go", "!**/internal/testing/sim/**", "!**/*test/*.go"]
          deny:
            - {pkg: testing, desc: test doubles stay out of the programs}
            - {pkg: github.com/faustfs/faustfs/internal/testing/rig, desc: test doubles stay out of the programs}
            - {pkg: github.com/faustfs/faustfs/internal/testing/sim, desc: test doubles stay out of the programs}
            - {pkg: github.com/faustfs/faustfs/internal/blocks/blockstest, desc: test doubles stay out of the programs}

        # The layers, from the bottom. Each may import only the listed parts of this module.
        crypto:
          list-mode: lax
          files: ["**/crypto/*.go", "**/internal/codec/*.go", "**/internal/fault/*.go", "**/internal/disk/*.go", "**/internal/cache/*.go", "!$test"]
          deny: &module
            - {pkg: github.com/faustfs/faustfs, desc: imports point down the layers of docs/design.md}
        ustor:
          list-mode: lax
          files: ["**/ustor/*.go", "!$test"]
          deny: *module
          allow: [github.com/faustfs/faustfs/crypto, github.com/faustfs/faustfs/internal/codec]
        faust:
          list-mode: lax
          files: ["**/faust/*.go", "!$test"]
          deny: *module
          allow: [github.com/faustfs/faustfs/crypto, github.com/faustfs/faustfs/internal/codec, github.com/faustfs/faustfs/ustor]
        replicas:
          list-mode: lax
          files: ["**/replicas/*.go", "!$test"]
          deny: *module
          allow: [github.com/faustfs/faustfs/crypto, github.com/faustfs/faustfs/internal/codec, github.com/faustfs/faustfs/replicas]

        # Higher up, each is kept from what lies above it or on the other side.
        both-sides:
          files: ["**/internal/roster/*.go", "**/internal/wire/*.go", "**/internal/blocks/*.go", "!$test"]
          deny:
            - {pkg: github.com/faustfs/faustfs/internal/folder/tree, desc: the server uses this too}
            - &volume {pkg: github.com/faustfs/faustfs/internal/folder/volume, desc: that is a higher layer or the other side}
            - &device {pkg: github.com/faustfs/faustfs/internal/client/device, desc: that is a higher layer or the other side}
            - &control {pkg: github.com/faustfs/faustfs/internal/client/control, desc: that is a higher layer or the other side}
            - &fs {pkg: github.com/faustfs/faustfs/fs, desc: that is a higher layer or the other side}
            - &store {pkg: github.com/faustfs/faustfs/internal/server/store, desc: that is a higher layer or the other side}
            - &server {pkg: github.com/faustfs/faustfs/internal/server, desc: that is a higher layer or the other side}
        tree:
          files: ["**/internal/folder/tree/*.go", "!$test"]
          deny: [*volume, *device, *control, *fs, *store, *server]
        volume:
          files: ["**/internal/folder/volume/*.go", "!$test"]
          deny: [*device, *control, *fs, *store, *server, {pkg: github.com/faustfs/faustfs/internal/wire, desc: the volume knows no network}]
        device:
          files: ["**/internal/client/device/*.go", "!$test"]
          deny: [*control, *fs, *store, *server]
        fs:
          files: ["**/fs/*.go", "**/internal/client/control/*.go", "!$test"]
          deny: [*store, *server]
        store:
          files: ["**/internal/server/store/*.go", "**/internal/server/store/**/*.go", "!$test"]
          deny: [*volume, *device, *control, *fs, *server]
        server:
          files: ["**/internal/server/*.go", "**/cmd/faustd/*.go", "!$test"]
          deny: [*volume, *device, *control, *fs]
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^(ustor|faust|crypto|replicas|internal/(roster|folder))/
      - linters: [forbidigo]
        path: _test\.go$
      - linters: [gosec] # tests use seeded randomness, loose modes and programs of their own choice
        path: _test\.go$|^internal/testing/(rig|sim)/
      - linters: [errcheck]
        path: _test\.go$
        source: ^\s*defer .*Close\(

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
