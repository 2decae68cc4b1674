package httpserver

import (
	"crypto/tls"
	"sync/atomic"
)

// TLSConfig serves the certificate in two PEM files.
func TLSConfig(certFile, keyFile string) (*tls.Config, error) {
	pair := &keyPair{cert: certFile, key: keyFile}
	_, err := pair.load(nil)
	return &tls.Config{GetCertificate: pair.load, MinVersion: tls.VersionTLS12}, err
}

// keyPair is read for each connection, so that a renewal needs no restart.
type keyPair struct {
	cert, key string
	good      atomic.Pointer[tls.Certificate]
}

func (k *keyPair) load(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(k.cert, k.key)
	if err == nil {
		k.good.Store(&pair)
	}
	// In the middle of a renewal, the two files do not match.
	if good := k.good.Load(); good != nil {
		return good, nil
	}
	return nil, err
}
