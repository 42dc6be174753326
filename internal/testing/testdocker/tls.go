package testdocker

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"time"

	"github.com/testcontainers/testcontainers-go"
)

// Transport is how a server is to be reached.
type Transport bool

// The transports. A server with TLS refuses any connection without it. Its certificate is made up, and is not verified.
const (
	Plain Transport = false
	TLS   Transport = true
)

// pick returns whichever of two texts suits the transport.
func (t Transport) pick(plain, secure string) string {
	if t == TLS {
		return secure
	}
	return plain
}

// pemFile is where a server finds both its key and its certificate.
const pemFile = "/etc/steward/server.pem"

// withCertificate puts a new key, and a certificate signed with it, in pemFile.
func withCertificate(request *testcontainers.GenericContainerRequest) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	request.Files = append(request.Files, testcontainers.ContainerFile{ContainerFilePath: pemFile, Reader: bytes.NewReader(text), FileMode: 0o644})
	return nil
}

// PostgreSQL takes only a key that nobody else can read. After making it one, this runs the official image's entrypoint,
// or that of its stand-in.
const ownKeyScript = `install -m 600 -o postgres ` + pemFile + ` /tmp/server.pem &&
	exec "$(command -v docker-entrypoint.sh || echo /entrypoint)" "$@"`

func (t Transport) forPostgres() []testcontainers.ContainerCustomizer {
	if t == Plain {
		return nil
	}
	return []testcontainers.ContainerCustomizer{
		testcontainers.CustomizeRequestOption(withCertificate),
		testcontainers.WithFiles(file("/etc/steward/pg_hba.conf", "local all all trust\nhostssl all all all scram-sha-256\n")),
		testcontainers.WithEntrypoint("sh", "-c", ownKeyScript, "sh"),
		testcontainers.WithCmdArgs("-c", "ssl=on", "-c", "ssl_cert_file=/tmp/server.pem", "-c", "ssl_key_file=/tmp/server.pem",
			"-c", "hba_file=/etc/steward/pg_hba.conf"),
	}
}

// pgBouncerTLS names authorities, though it verifies nothing, because PgBouncer does not start without any.
const pgBouncerTLS = `client_tls_sslmode = require
client_tls_cert_file = ` + pemFile + `
client_tls_key_file = ` + pemFile + `
client_tls_ca_file = ` + pemFile + `
server_tls_sslmode = require
server_tls_ca_file = ` + pemFile + `
`

func (t Transport) forPgBouncer() []testcontainers.ContainerCustomizer {
	if t == Plain {
		return nil
	}
	return []testcontainers.ContainerCustomizer{testcontainers.CustomizeRequestOption(withCertificate)}
}

func (t Transport) forMariaDB() []testcontainers.ContainerCustomizer {
	if t == Plain {
		return nil
	}
	return []testcontainers.ContainerCustomizer{
		testcontainers.CustomizeRequestOption(withCertificate),
		testcontainers.WithCmdArgs("--ssl-cert="+pemFile, "--ssl-key="+pemFile, "--require-secure-transport=ON"),
	}
}
