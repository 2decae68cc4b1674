// Package home reads and writes the directory that holds a node's or a client's keys,
// settings and data. It is not an API for other programs.
package home

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
)

// The files of a home. A client's has the first three, account.json, api.token and peers.json.
const (
	ConfigFile   = "config.toml"
	GenesisFile  = "genesis.json"
	AccountKey   = "account.key"
	ValidatorKey = "validator.key"
	PeerKey      = "peer.key"
	CardFile     = "member.json"
	TokenFile    = "api.token"
	PeersFile    = "peers.json"
	LedgerDir    = "data/ledger"
	VotesDir     = "data/votes"
	AccountFile  = "account.json"
	WANFile      = "wan.json"
	endpointFile = "api.json"
	startedFile  = "started"
	lockFile     = "node.lock"
)

// format is the version of the files that this package defines.
const format = 1

const (
	public = 0o644
	secret = 0o600
)

// Dir is the path of a home.
type Dir string

// Default returns the home of a command that names none.
func Default() Dir {
	if testnet := filepath.Join(".testnet", "client"); os.Getenv("QUORATE_HOME") == "" && fsutil.Exists(testnet) {
		return Dir(testnet)
	}
	return DefaultToMake()
}

// DefaultToMake is Default for a command that makes a home or runs a node, which is never a testnet's client.
func DefaultToMake() Dir {
	if dir := os.Getenv("QUORATE_HOME"); dir != "" {
		return Dir(dir)
	}
	user, _ := os.UserHomeDir() // without one, the working directory serves
	return Dir(filepath.Join(user, ".quorate"))
}

// Path returns the path of a file in the home.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// Resolve returns the file that a setting names, which may be relative to the home.
func (d Dir) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return d.Path(path)
}

// Check says why the directory is not a home.
func (d Dir) Check() error {
	if !fsutil.Exists(d.Path(ConfigFile)) {
		return fmt.Errorf("%s is not a Quorate home: it has no %s; pass --home, or make one with quorate init or quorate testnet up", d, ConfigFile)
	}
	return nil
}

// IsNode tells a node's home from a client's.
func (d Dir) IsNode() bool { return fsutil.Exists(d.Path(PeerKey)) }

func writeJSON[T any](path string, v T, mode fs.FileMode) error {
	data, err := textfile.FormatJSON(v)
	if err != nil {
		return err
	}
	return fsutil.WriteFile(path, data, mode)
}

func readJSON[T any](path, what string, v *T) error {
	data, err := textfile.Read(path)
	if err != nil {
		return err
	}
	if err := textfile.ParseVersioned(data, what, format, v); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

type keyFile struct {
	Format int       `json:"format"`
	Seed   *sig.Seed `json:"ed25519_seed"`
}

// Key reads one of the private keys.
func (d Dir) Key(name string) (sig.PrivateKey, error) {
	var file keyFile
	if err := readJSON(d.Path(name), "key file", &file); err != nil {
		return sig.PrivateKey{}, err
	}
	if file.Seed == nil {
		return sig.PrivateKey{}, fmt.Errorf("%s holds no key", d.Path(name))
	}
	return file.Seed.Key(), nil
}

func (d Dir) newKey(name string) (sig.PrivateKey, error) {
	seed := sig.NewSeed()
	return seed.Key(), writeJSON(d.Path(name), keyFile{format, &seed}, secret)
}

// Token reads the bearer token of the HTTP API.
func (d Dir) Token() (string, error) {
	data, err := textfile.Read(d.Path(TokenFile))
	if err == nil {
		data, err = textfile.UTF8(data)
	}
	token := strings.TrimSpace(string(data))
	if err == nil && token == "" {
		err = fmt.Errorf("%s is empty; put a long random secret in it", d.Path(TokenFile))
	}
	return token, err
}

func (d Dir) newToken() error {
	return fsutil.WriteFile(d.Path(TokenFile), []byte(rand.Text()+"\n"), secret)
}

// ErrNoGenesis means that the home has not been given a genesis yet.
var ErrNoGenesis = errors.New("has no genesis yet")

// Genesis reads the home's genesis.
func (d Dir) Genesis() (*membership.Genesis, error) {
	g, err := membership.ReadGenesis(d.Path(GenesisFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s %w; start the node with --genesis FILE", d, ErrNoGenesis)
	}
	return g, err
}

// SetGenesisOnce gives the home a genesis, unless it has one.
func (d Dir) SetGenesisOnce(g *membership.Genesis) error {
	if fsutil.Exists(d.Path(GenesisFile)) {
		return nil
	}
	return WriteGenesis(d.Path(GenesisFile), g)
}

// WriteGenesis writes a genesis file.
func WriteGenesis(path string, g *membership.Genesis) error {
	data, err := textfile.FormatJSON(g)
	if err != nil {
		return err
	}
	return fsutil.WriteOutput(path, data, public)
}

// SetGenesis gives the home a genesis, unless it has that one.
func (d Dir) SetGenesis(g *membership.Genesis) error {
	if kept, err := d.Genesis(); err == nil && kept.ID() == g.ID() {
		return nil
	}
	return WriteGenesis(d.Path(GenesisFile), g)
}

// VotesPath is the directory of the vote log under a genesis. A successor has a log of its own, so
// that accepting one changes nothing in the old log.
func (d Dir) VotesPath(g *membership.Genesis) string {
	if g.Predecessor == nil {
		return d.Path(VotesDir)
	}
	return filepath.Join(d.Path(VotesDir), g.ID().Short())
}

// EnsureToken returns the token, which it first makes if the home has none.
func (d Dir) EnsureToken() (string, error) {
	if !fsutil.Exists(d.Path(TokenFile)) {
		if err := fsutil.CreateFile(d.Path(TokenFile), []byte(rand.Text()+"\n"), secret); err != nil {
			return "", fmt.Errorf("cannot make %s: %w", d.Path(TokenFile), err)
		}
	}
	return d.Token()
}
