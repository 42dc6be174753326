package integration

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/exec"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/steward/steward/internal/testing/testdocker"
)

// ownPostgres is a server that one test may damage.
type ownPostgres struct {
	*testdocker.Container
	t             *testing.T
	password, dsn string
}

func startOwnPostgres(t *testing.T, password string, opts ...testcontainers.ContainerCustomizer) *ownPostgres {
	t.Helper()
	dsn := func(addr string) string {
		return fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable", password, addr)
	}
	answers := wait.ForSQL("5432/tcp", "pgx", func(host string, port network.Port) string { return dsn(net.JoinHostPort(host, port.Port())) })
	// Docker would publish another port after a restart.
	opts = append(opts, testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
		_, port, _ := net.SplitHostPort(closedPort(t))
		host.PortBindings = network.PortMap{network.MustParsePort("5432/tcp"): {{HostIP: netip.MustParseAddr("127.0.0.1"), HostPort: port}}}
	}))
	c, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("POSTGRES_IMAGE"), "postgres:15"), "5432/tcp",
		append(opts, testcontainers.WithWaitStrategyAndDeadline(testTimeout, answers.WithStartupTimeout(testTimeout)))...)
	must(t, err)
	t.Cleanup(func() { must(t, c.Remove()) })
	return &ownPostgres{Container: c, t: t, password: password, dsn: dsn(c.Addr)}
}

func deployFile(name string) testcontainers.ContainerCustomizer {
	return testcontainers.WithFiles(testcontainers.ContainerFile{HostFilePath: "../deploy/" + name, ContainerFilePath: "/etc/" + name, FileMode: 0o644})
}

func startPrimary(t *testing.T, opts ...testcontainers.ContainerCustomizer) *ownPostgres {
	t.Helper()
	password := rand.Text()
	return startOwnPostgres(t, password, append(opts, deployFile("pg_hba.conf"),
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": password}),
		testcontainers.WithCmd("postgres", "-c", "hba_file=/etc/pg_hba.conf", "-c", "fsync=off"))...)
}

// startReplica starts a streaming replica of s in the way that the compose file does.
func (s *ownPostgres) startReplica() *ownPostgres {
	s.t.Helper()
	ip, err := s.ContainerIP(s.t.Context())
	must(s.t, err)
	return startOwnPostgres(s.t, s.password, deployFile("replica.sh"),
		testcontainers.WithEnv(map[string]string{"PRIMARY_HOST": ip, "PGUSER": "postgres", "PGPASSWORD": s.password}),
		testcontainers.WithConfigModifier(func(c *container.Config) { c.User = "postgres" }),
		testcontainers.WithEntrypoint("sh", "/etc/replica.sh"))
}

func (s *ownPostgres) shell(script string) {
	s.t.Helper()
	code, out, err := s.Exec(context.Background(), []string{"sh", "-c", script}, exec.Multiplexed())
	must(s.t, err)
	if text, _ := io.ReadAll(out); code != 0 {
		s.t.Fatalf("%s: %s", script, text)
	}
}

func awaitTrue(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited a minute for %s", what)
		}
	}
}
