package testserver

import (
	"net/url"
	"os"
	"regexp"
	"testing"
)

func TestWithTLSAServerRefusesAConnectionWithout(t *testing.T) {
	if os.Getenv("STEWARD_TLS") == "" {
		t.Skip("needs STEWARD_TLS")
	}
	Each(t, func(t *testing.T, kind Kind) {
		if kind == SQLite {
			t.Skip("SQLite has no connections to encrypt")
		}
		dsn := kind.DSN(t)
		kind.Open(t, dsn)
		plain, err := url.Parse(dsn)
		if err != nil {
			t.Fatal(err)
		}
		if plain.RawQuery = "sslmode=disable"; kind == MariaDB {
			plain.RawQuery = "tls=false"
		}
		// The password is right, so MariaDB's bare denial can have no other cause.
		refusal := regexp.MustCompile(`no encryption|SSL required|insecure transport|Access denied`)
		if _, err := sources[kind].open(plain.String()); err == nil || !refusal.MatchString(err.Error()) {
			t.Errorf("got %v", err)
		}
	})
}
