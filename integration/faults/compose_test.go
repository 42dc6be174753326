package faults

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx/postgres"
)

// stack is docker-compose.yml under a project name of its own.
type stack struct {
	t                 *testing.T
	dir, password     string
	command, env      []string
	shopURL, proxyURL string
	failoverURL       string
}

func TestComposeStacks(t *testing.T) {
	if !chosenScale(t).full {
		t.Skip("compiles the shop with an empty cache: set STEWARD_FAULTS=full")
	}
	s := newStack(t)

	t.Run("TheShopRunsUnprivilegedOnLoopbackAndKeepsItsData", func(t *testing.T) {
		s := s.in(t)
		s.compose("up", "--detach")
		s.wantRunning("db", "shop")
		awaitHealth(t, s.shopURL)
		member := create(t, s.shopURL+"/api/members", map[string]any{"name": "Ada"})
		if owner := docker(t, "top", s.container("shop"), "-o", "pid,uid"); !strings.HasSuffix(owner, " 65532") {
			t.Errorf("the shop runs as\n%s", owner)
		}

		s.compose("down")
		s.compose("up", "--detach")
		awaitHealth(t, s.shopURL)
		must(t, expect(t, fmt.Sprintf("%s/api/members/%d", s.shopURL, member.ID), http.StatusOK))
	})

	t.Run("TheClusterReadsFromItsReplicaAndOutlivesAShopAndTheReplica", func(t *testing.T) {
		s := s.in(t)
		s.compose("--profile", "cluster", "up", "--detach", "proxy")
		s.wantRunning("db", "proxy", "replica", "shop-a", "shop-b")
		awaitHealth(t, s.proxyURL)
		primary, replica := s.database("db"), s.database("replica")
		s.wantOwnWritesWhileReplayIsPaused(replica)

		l := newLoad(t, 8, s.proxyURL)
		stop := l.start(l.buyers)
		for _, service := range []string{"shop-a", "shop-b", "replica"} {
			l.awaitOrders(total(l.served) + 100)
			id := s.container(service)
			docker(t, "kill", id)
			l.awaitOrders(total(l.served) + 100)
			if service == "replica" {
				must(t, expect(t, fmt.Sprintf("%s/api/items/%d", s.proxyURL, l.shared[0]), http.StatusOK))
			}
			docker(t, "start", id)
			s.awaitHealthy(id)
		}
		stop()
		t.Log(l.audit(primary))
	})

	t.Run("TheFailoverProfileOutlivesItsPrimary", func(t *testing.T) {
		s := s.in(t)
		s.compose("--profile", "failover", "up", "--detach", "shop-f")
		s.wantRunning("etcd", "pg1", "pg2", "pg3", "shop-f")
		awaitHealth(t, s.failoverURL)
		member := create(t, s.failoverURL+"/api/members", map[string]any{"name": "Ada"})

		// Only a standby that etcd lists as synchronous may be promoted.
		var sync struct {
			Leader  string `json:"leader"`
			Standby string `json:"sync_standby"`
		}
		eventually(t, "a synchronous standby", func() error {
			const list = `import urllib.request, json; print(json.load(urllib.request.urlopen("http://127.0.0.1:2379/v2/keys/service/shop/sync"))["node"]["value"])`
			text, err := exec.Command("docker", "exec", s.container("etcd"), "python3", "-c", list).Output()
			return cmp.Or(err, json.Unmarshal(text, &sync), atLeast(int64(len(sync.Standby)), 1))
		})
		docker(t, "kill", s.container(sync.Leader))
		eventually(t, "a write on the successor", func() error {
			r, err := send(t.Context(), http.MethodPost, s.failoverURL+"/api/members", map[string]any{"name": "Grace"})
			if o := outcomeOf(r, err); o != acknowledged {
				return fmt.Errorf("it was %s", o)
			}
			return nil
		})
		must(t, expect(t, fmt.Sprintf("%s/api/members/%d", s.failoverURL, member.ID), http.StatusOK))
	})
}

// wantOwnWritesWhileReplayIsPaused shows that reads go to the replica, by a stranger who misses what a writer sees.
func (s *stack) wantOwnWritesWhileReplayIsPaused(replica *sqlx.DB) {
	t := s.t
	eventually(t, "a stranger to read from the paused replica", func() error {
		// A fresh write first, because the replica's lag is the age of the last one that it has replayed.
		replica.MustExec(`SELECT pg_wal_replay_resume()`)
		create(t, s.proxyURL+"/api/members", map[string]any{"name": "Early"})
		time.Sleep(200 * time.Millisecond)
		replica.MustExec(`SELECT pg_wal_replay_pause()`)

		created := create(t, s.proxyURL+"/api/members", map[string]any{"name": "Late"})
		cookie, err := http.ParseSetCookie(created.header.Get("Set-Cookie"))
		must(t, err)
		member := fmt.Sprintf("%s/api/members/%d", s.proxyURL, created.ID)
		for range 4 { // the proxy takes the shops in turn
			must(t, expect(t, member, http.StatusOK, cookie))
		}
		return expect(t, member, http.StatusNotFound)
	})
	replica.MustExec(`SELECT pg_wal_replay_resume()`)
}

// sealed keeps the names of stopped services from being asked of any name server outside the stack.
const sealed = `services:
  proxy: &sealed {dns: 127.0.0.1}
  replica: *sealed
  shop: *sealed
  shop-a: *sealed
  shop-b: *sealed
  shop-f: *sealed
  etcd: *sealed
  pg1: *sealed
  pg2: *sealed
  pg3: *sealed
`

func newStack(t *testing.T) *stack {
	shopPort, proxyPort, failoverPort := freePort(t), freePort(t), freePort(t)
	s := &stack{
		t: t, dir: vendoredCopy(t), password: "p@ss/" + rand.Text(), command: []string{"docker", "compose"},
		shopURL: "http://127.0.0.1:" + shopPort, proxyURL: "http://127.0.0.1:" + proxyPort, failoverURL: "http://127.0.0.1:" + failoverPort,
	}
	if exec.Command("docker", "compose", "version").Run() != nil {
		s.command = []string{"docker-compose"}
	}
	s.env = append(os.Environ(), "COMPOSE_PROJECT_NAME=steward"+strings.ToLower(rand.Text()[:8]), "COMPOSE_HTTP_TIMEOUT=300",
		"SHOP_PORT="+shopPort, "PROXY_PORT="+proxyPort, "FAILOVER_PORT="+failoverPort, "POSTGRES_PASSWORD="+s.password)
	must(t, os.WriteFile(filepath.Join(s.dir, "docker-compose.override.yml"), []byte(sealed), 0o644))

	var built string
	t.Cleanup(func() {
		s.composeAll("down", "--volumes", "--rmi", "local")
		// The legacy builder leaves its first stage behind as an image with no name.
		for id := range strings.FieldsSeq(docker(t, "images", "--quiet", "--filter", "dangling=true")) {
			if strings.Contains(built, "---> "+id) {
				docker(t, "rmi", id)
			}
		}
	})
	built = s.composeAll("build")
	return s
}

// vendoredCopy returns a copy of the module that builds with no network.
func vendoredCopy(t *testing.T) string {
	dir := t.TempDir()
	must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bench", "integration", "vendor"}, path):
			return fs.SkipDir
		case entry.IsDir():
			return os.MkdirAll(filepath.Join(dir, path), 0o755)
		case strings.HasSuffix(path, "_test.go"):
			return nil
		}
		content, err := os.ReadFile(filepath.Join(root, path))
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(dir, path), content, 0o644)
	}))
	output(t, exec.Command("go", "-C", dir, "mod", "vendor"))
	return dir
}

// in returns the stack for a subtest, which leaves no container or volume to the next.
func (s *stack) in(t *testing.T) *stack {
	sub := *s
	sub.t = t
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(sub.composeAll("logs", "--no-color", "--tail=20"))
		}
		sub.composeAll("down", "--volumes")
	})
	return &sub
}

func (s *stack) compose(args ...string) string {
	s.t.Helper()
	cmd := exec.Command(s.command[0], slices.Concat(s.command[1:], args)...)
	cmd.Dir, cmd.Env = s.dir, s.env
	return output(s.t, cmd)
}

// composeAll runs a command on the services of every profile.
func (s *stack) composeAll(args ...string) string {
	s.t.Helper()
	return s.compose(append([]string{"--profile", "cluster", "--profile", "failover"}, args...)...)
}

func (s *stack) container(service string) string {
	return s.composeAll("ps", "--quiet", service)
}

// wantRunning checks that just these services run, that they are healthy and that they are published on loopback alone.
func (s *stack) wantRunning(want ...string) {
	s.t.Helper()
	var running []string
	for id := range strings.FieldsSeq(s.composeAll("ps", "--quiet")) {
		s.awaitHealthy(id)
		facts := strings.Fields(docker(s.t, "inspect", "--format",
			`{{index .Config.Labels "com.docker.compose.service"}} {{.RestartCount}} {{range .NetworkSettings.Ports}}{{range .}}{{.HostIp}} {{end}}{{end}}`, id))
		service, restarts, addresses := facts[0], facts[1], facts[2:]
		if restarts != "0" || slices.ContainsFunc(addresses, func(ip string) bool { return ip != "127.0.0.1" }) {
			s.t.Errorf("%s has restarted %s times and is published on %v", service, restarts, addresses)
		}
		running = append(running, service)
	}
	if slices.Sort(running); !slices.Equal(running, want) {
		s.t.Fatalf("%v are running, want %v", running, want)
	}
}

func (s *stack) awaitHealthy(id string) {
	s.t.Helper()
	eventually(s.t, "a container's health check", func() error {
		state := docker(s.t, "inspect", "--format", `{{with index .State "Health"}}{{.Status}}{{else}}{{.State.Status}}{{end}}`, id)
		if state != "healthy" && state != "running" {
			return fmt.Errorf("it is %s", state)
		}
		return nil
	})
}

func (s *stack) database(service string) *sqlx.DB {
	addr := docker(s.t, "port", s.container(service), "5432/tcp")
	return connect(s.t, postgres.Open, fmt.Sprintf("postgres://%s@%s/shop?sslmode=disable", url.UserPassword("shop", s.password), addr))
}
