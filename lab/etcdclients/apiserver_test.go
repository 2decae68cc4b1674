package etcdclients

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// certificate is one that signs itself, for a server on loopback or its client.
type certificate struct {
	certFile, keyFile string
	// config trusts it, and presents it.
	config *tls.Config
}

func newCertificate(tb testing.TB) certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(tb, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(tb, err)
	private, err := x509.MarshalECPrivateKey(key)
	must(tb, err)
	dir := tb.TempDir()
	c := certificate{filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key"), &tls.Config{RootCAs: x509.NewCertPool()}}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	must(tb, os.WriteFile(c.certFile, certPEM, 0o600))
	must(tb, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: private}), 0o600))
	c.config.RootCAs.AppendCertsFromPEM(certPEM)
	c.config.Certificates = []tls.Certificate{{Certificate: [][]byte{signed}, PrivateKey: key}}
	return c
}

const eventTTL = 4 * time.Second

// apiServer is a real kube-apiserver.
type apiServer struct {
	tb   testing.TB
	url  string
	http *http.Client
	kill func()
}

func startAPIServer(tb testing.TB, endpoints []string, flags ...string) *apiServer {
	program, cert, dir, address := requireProgram(tb, "kube-apiserver"), newCertificate(tb), tb.TempDir(), freeAddress(tb)
	must(tb, os.WriteFile(filepath.Join(dir, "tokens.csv"), []byte("secret,admin,1,system:masters\n"), 0o600))
	_, port, _ := net.SplitHostPort(address)
	cmd := exec.CommandContext(context.Background(), program, append(flags,
		"--etcd-servers="+strings.Join(endpoints, ","), fmt.Sprint("--event-ttl=", eventTTL), "--secure-port="+port,
		// A loopback address may be advertised only if nothing publishes it.
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--external-hostname=127.0.0.1", "--endpoint-reconciler-type=none",
		"--tls-cert-file="+cert.certFile, "--tls-private-key-file="+cert.keyFile, "--cert-dir=.", "--token-auth-file=tokens.csv",
		"--anonymous-auth=false", "--authorization-mode=RBAC", "--service-cluster-ip-range=192.0.2.0/24", "--service-account-issuer=https://127.0.0.1",
		"--service-account-key-file="+cert.keyFile, "--service-account-signing-key-file="+cert.keyFile)...)
	cmd.Dir, cmd.Env = dir, []string{}
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: cert.config.RootCAs}, MaxIdleConnsPerHost: 64}
	s := &apiServer{tb: tb, url: "https://" + address, http: &http.Client{Transport: transport, Timeout: time.Minute}, kill: background(tb, cmd)}
	s.awaitStatus("/readyz", http.StatusOK)
	return s
}

// object has the fields of an object, a list or a status that the tests look at.
type object struct {
	Metadata struct {
		Name               string `json:"name,omitempty"`
		ResourceVersion    string `json:"resourceVersion,omitempty"`
		Continue           string `json:"continue,omitempty"`
		RemainingItemCount int    `json:"remainingItemCount,omitempty"`
	} `json:"metadata"`
	Data  map[string]string `json:"data,omitempty"`
	Items []object          `json:"items,omitempty"`
	Code  int               `json:"code,omitempty"`
}

func (o object) String() string {
	return fmt.Sprintf("%s@%s=%.10s", o.Metadata.Name, o.Metadata.ResourceVersion, o.Data["v"])
}

func (s *apiServer) send(method, path, body string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(s.tb.Context(), method, s.url+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer secret")
	req.Header.Set("Content-Type", "application/json")
	return s.http.Do(req)
}

func (s *apiServer) call(want int, method, path, body string) ([]byte, error) {
	resp, err := s.send(method, path, body)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != want {
		err = fmt.Errorf("%s %s gives %d, want %d: %.300s", method, path, resp.StatusCode, want, bytes.TrimSpace(answer))
	}
	return answer, err
}

func (s *apiServer) expect(status int, method, path, body string) (o object) {
	s.tb.Helper()
	answer, err := s.call(status, method, path, body)
	must(s.tb, err)
	must(s.tb, json.Unmarshal(answer, &o))
	return o
}

func (s *apiServer) awaitStatus(path string, status int) {
	s.tb.Helper()
	await(s.tb, func() error {
		_, err := s.call(status, http.MethodGet, path, "")
		return err
	})
}

// namespace makes one, and returns the path of its ConfigMaps.
func (s *apiServer) namespace(name string) string {
	s.expect(http.StatusCreated, http.MethodPost, "/api/v1/namespaces", fmt.Sprintf(`{"metadata": {"name": %q}}`, name))
	return "/api/v1/namespaces/" + name + "/configmaps"
}

func configMap(name, version, value string) string {
	return fmt.Sprintf(`{"metadata": {"name": %q, "resourceVersion": %q}, "data": {"v": %q}}`, name, version, value)
}

func (s *apiServer) create(maps, name, value string) object {
	s.tb.Helper()
	return s.expect(http.StatusCreated, http.MethodPost, maps, configMap(name, "", value))
}

func (s *apiServer) update(status int, maps string, old object, value string) object {
	s.tb.Helper()
	return s.expect(status, http.MethodPut, maps+"/"+old.Metadata.Name, configMap(old.Metadata.Name, old.Metadata.ResourceVersion, value))
}

func (s *apiServer) remove(maps, name string) {
	s.expect(http.StatusOK, http.MethodDelete, maps+"/"+name, "")
}

func (s *apiServer) get(path string) object {
	s.tb.Helper()
	return s.expect(http.StatusOK, http.MethodGet, path, "")
}

type kubeEvent struct {
	Type   string
	Object object
}

// watch opens one at once, and returns what gives its next event.
func (s *apiServer) watch(path, after string) (next func() kubeEvent) {
	resp, err := s.send(http.MethodGet, path+"?watch=true&resourceVersion="+after, "")
	must(s.tb, err)
	s.tb.Cleanup(func() { _ = resp.Body.Close() })
	events := json.NewDecoder(resp.Body)
	return func() (event kubeEvent) {
		must(s.tb, events.Decode(&event))
		return event
	}
}
