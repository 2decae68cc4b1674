package home

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

func TestSecretsArePrivateAndNeverOverwritten(t *testing.T) {
	dir := Dir(t.TempDir())
	card, err := dir.CreateNode("acme", "", DefaultConfig())
	fixture.Must(t, err)
	for _, name := range []string{AccountKey, ValidatorKey, PeerKey, TokenFile} {
		info, err := os.Stat(dir.Path(name))
		fixture.Must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %v", name, info.Mode())
		}
	}
	if _, err := dir.CreateNode("acme", "", DefaultConfig()); err == nil {
		t.Error("a second init succeeds")
	}
	if key, err := dir.Key(ValidatorKey); err != nil || key.Public() != card.ValidatorKey {
		t.Errorf("the key has changed: %v", err)
	}
}

var badConfigs = map[string]string{
	"format = 1\ntimeot = '1s'":      `line 2: unknown setting "timeot"`,
	"format = 2\nnew = 1":            "format 2 is newer",
	"api = 7480":                     "line 1",
	"api = 'localhost'":              "HOST:PORT",
	"timeout = '1'":                  "timeout must be",
	"listen = []":                    "at least one",
	"listen = ['0.0.0.0:7400']":      "cannot listen",
	"peers = ['/ip4/1.2.3.4/tcp/1']": "not a node's address",
}

func TestBadConfigSaysWhy(t *testing.T) {
	for text, want := range badConfigs {
		if _, err := ParseConfig([]byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzFiles(f *testing.F) {
	for text := range badConfigs {
		f.Add([]byte(text))
	}
	f.Add([]byte(`{"format": 1, "given": [], "records": ["AAAA"]}`))
	f.Add([]byte(`{"format": 1, "ed25519_seed": "` + strings.Repeat("00", 32) + `"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if cfg, err := ParseConfig(data); err == nil && cfg.Validate() != nil {
			t.Error("an invalid config is accepted")
		}
		dir := Dir(t.TempDir())
		for name, content := range map[string][]byte{ConfigFile: nil, PeersFile: data, AccountKey: data} {
			fixture.Must(t, os.WriteFile(dir.Path(name), content, 0o600))
		}
		_, _ = dir.KnownPeers()
		_, _ = dir.Key(AccountKey)
	})
}
