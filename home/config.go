package home

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"github.com/pelletier/go-toml/v2"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/p2p"
)

// Config is config.toml. A client's has Region and Peers, and for a gateway the settings of the API and the log.
type Config struct {
	Format    int      `toml:"format" comment:"The version of this file's format."`
	Listen    []string `toml:"listen,omitempty" comment:"Where other nodes and clients reach this node."`
	Announce  []string `toml:"announce,omitempty" comment:"What to tell others instead of listen, as behind NAT."`
	MDNS      bool     `toml:"mdns,omitempty" comment:"Look for peers on the local network."`
	Retain    uint64   `toml:"retain_blocks,omitempty" comment:"Prune all but this many blocks, with their history. 0 keeps all."`
	API       string   `toml:"api,omitempty" comment:"Where the HTTP API listens."`
	TLSCert   string   `toml:"tls_cert,omitempty" comment:"A PEM certificate, to serve the API over TLS."`
	TLSKey    string   `toml:"tls_key,omitempty" comment:"The PEM private key of tls_cert."`
	Pprof     bool     `toml:"pprof,omitempty" comment:"Serve profiles under /debug/pprof/ of the API."`
	LogLevel  string   `toml:"log_level,omitempty" comment:"One of debug, info, warn and error."`
	LogFormat string   `toml:"log_format,omitempty" comment:"Either text or json."`
	Timeout   string   `toml:"timeout,omitempty" comment:"How long work may stall before the primary is suspected. Use the same on all nodes."`
	Region    string   `toml:"region,omitempty" comment:"A client's region. Under geobft it talks only to that region's validators."`
	Peers     []string `toml:"peers" multiline:"true" comment:"Nodes to dial. One is enough to find the rest."`
}

// DefaultConfig returns a node's settings before its operator changes them.
func DefaultConfig() Config {
	return Config{
		Listen: []string{"/ip4/0.0.0.0/tcp/7400", "/ip4/0.0.0.0/udp/7400/quic-v1"},
		API:    "127.0.0.1:7480", Timeout: "1s", LogLevel: "info", LogFormat: "text",
	}
}

// Config reads config.toml. A setting that it leaves out has its default.
func (d Dir) Config() (Config, error) {
	if err := d.Check(); err != nil {
		return Config{}, err
	}
	defaults := DefaultConfig()
	if !d.IsNode() {
		defaults.API = GatewayAPI
	}
	return textfile.Load(d.Path(ConfigFile), func(data []byte) (Config, error) { return parseConfig(data, defaults) })
}

// GatewayAPI is where a gateway listens by default, so that it can run beside a node.
const GatewayAPI = "127.0.0.1:7481"

// ParseConfig reads the content of a node's config.toml.
func ParseConfig(data []byte) (Config, error) { return parseConfig(data, DefaultConfig()) }

func parseConfig(data []byte, cfg Config) (Config, error) {
	data, err := textfile.UTF8(data)
	if err != nil {
		return cfg, err
	}
	data = textfile.PlainSpaces(data)
	err = toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(&cfg)
	if cfg.Format > format {
		return cfg, fmt.Errorf("config format %d is newer than this program's format %d; upgrade quorate", cfg.Format, format)
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return cfg, fmt.Errorf("line %d: %s", line, textfile.Unknown("setting", strings.Join(unknown.Errors[0].Key(), "."), settingNames()))
	}
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		return cfg, fmt.Errorf("line %d: %w", line, err)
	}
	if err != nil {
		return cfg, err
	}
	return cfg, cfg.Validate()
}

// WriteConfig writes config.toml.
func (d Dir) WriteConfig(cfg Config) error {
	cfg.Format = format
	data, err := toml.Marshal(cfg)
	if err != nil {
		return err
	}
	return fsutil.WriteFile(d.Path(ConfigFile), data, public)
}

// Validate checks every setting.
func (c Config) Validate() error {
	_, listenErr := c.ListenAddrs()
	_, peersErr := ParsePeers(c.Peers)
	_, timeoutErr := c.TimeoutDuration()
	_, announceErr := c.AnnounceAddrs()
	if c.Retain > math.MaxInt32 {
		return fmt.Errorf("retain_blocks must be at most %d", math.MaxInt32)
	}
	if (c.TLSCert == "") != (c.TLSKey == "") {
		return errors.New("tls_cert and tls_key must be set together")
	}
	_, logErr := c.Logger(io.Discard)
	return errors.Join(listenErr, announceErr, peersErr, timeoutErr, checkAPI(c.API), logErr)
}

// Logger returns a logger with the level and format of the settings.
func (c Config) Logger(w io.Writer) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.LogLevel)) != nil {
		return nil, fmt.Errorf("log_level must be debug, info, warn or error, not %.32q", c.LogLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); strings.ToLower(c.LogFormat) {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, fmt.Errorf("log_format must be text or json, not %.32q", c.LogFormat)
}

func checkAPI(addr string) error {
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("api must be HOST:PORT, like 127.0.0.1:7480, not %.100q", addr)
	}
	return nil
}

// ListenAddrs parses Listen.
func (c Config) ListenAddrs() ([]multiaddr.Multiaddr, error) {
	if len(c.Listen) == 0 {
		return nil, errors.New("listen needs at least one address")
	}
	return parseAll(c.Listen, p2p.ParseListen)
}

// AnnounceAddrs parses Announce.
func (c Config) AnnounceAddrs() ([]multiaddr.Multiaddr, error) {
	return parseAll(c.Announce, p2p.ParseAnnounce)
}

// ParsePeers parses the addresses of nodes.
func ParsePeers(texts []string) ([]peer.AddrInfo, error) { return parseAll(texts, p2p.ParsePeer) }

func parseAll[T any](texts []string, parse func(string) (T, error)) ([]T, error) {
	parsed := make([]T, len(texts))
	for i, text := range texts {
		var err error
		parsed[i], err = parse(strings.TrimSpace(text))
		if err != nil {
			return nil, err
		}
	}
	return parsed, nil
}

// TimeoutDuration parses Timeout.
func (c Config) TimeoutDuration() (time.Duration, error) {
	d, err := time.ParseDuration(c.Timeout)
	if err != nil || d < 50*time.Millisecond || d > time.Minute {
		return 0, fmt.Errorf(`timeout must be from "50ms" to "1m", not %.32q`, c.Timeout)
	}
	return d, nil
}
