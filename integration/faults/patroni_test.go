package faults

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/mount"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
	networks "github.com/testcontainers/testcontainers-go/network"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/internal/testing/wiretap"
)

// hurried is laid over deploy/patroni.yml. The timings are the shortest whole seconds that leave a retry. Each promotion
// starts a new file of the log, and pg_rewind copies them all, so they are small.
const hurried = `bootstrap:
  dcs:
    ttl: 5
    loop_wait: 1
    retry_timeout: 2
    postgresql:
      parameters: {wal_keep_size: 32MB, min_wal_size: 4MB, wal_retrieve_retry_interval: 500ms, shared_buffers: 32MB}
  initdb: [{encoding: UTF8}, {locale: C.UTF-8}, data-checksums, {wal-segsize: "1"}]
`

// inMemory holds every member's folder, since a busy disk makes a node slow to rejoin and etcd late with its leases. It
// lasts as long as etcd's container, so a killed node finds its files again, as it would in the page cache.
var inMemory = mount.Mount{Type: mount.TypeVolume, Target: "/data", VolumeOptions: &mount.VolumeOptions{
	DriverConfig: &mount.Driver{Name: "local", Options: map[string]string{"type": "tmpfs", "device": "tmpfs", "o": "mode=1777,size=4g"}},
}}

// cluster is three Patroni nodes and their etcd, on a network of their own.
type cluster struct {
	t        *testing.T
	password string
	etcd     string // the container's id
	nodes    []*node
}

type node struct {
	name, id  string
	addr, api string         // on loopback, where they outlast a restart
	relay     *wiretap.Relay // through which the shops connect
	db        *sqlx.DB       // as the superuser, and through nothing of Steward's
}

// roles is who is what.
type roles struct{ primary, synchronous, other *node }

func startCluster(t *testing.T) *cluster {
	t.Helper()
	must(t, testdocker.SetUp())
	own, err := networks.New(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, own.Remove(context.Background())) })

	c := &cluster{t: t, password: rand.Text()}
	c.etcd = c.startMember(own, "etcd", "2379/tcp", map[string]string{"2379/tcp": freePort(t)},
		testcontainers.WithCmd("etcd", "--data-dir=/data/etcd", "--enable-v2=true",
			"--listen-client-urls=http://0.0.0.0:2379", "--advertise-client-urls=http://etcd:2379"))
	for _, name := range []string{"pg1", "pg2", "pg3"} {
		c.nodes = append(c.nodes, c.startNode(own, name))
	}
	c.awaitHealth().primary.db.MustExec(fmt.Sprintf(`CREATE ROLE shop LOGIN PASSWORD '%s'; GRANT CREATE ON SCHEMA public TO shop`, c.password))
	return c
}

func (c *cluster) startNode(own *testcontainers.DockerNetwork, name string) *node {
	t := c.t
	port, apiPort := freePort(t), freePort(t)
	n := &node{name: name, addr: "127.0.0.1:" + port, api: fmt.Sprintf("http://admin:%s@127.0.0.1:%s", c.password, apiPort)}
	n.id = c.startMember(own, name, "5432/tcp", map[string]string{"5432/tcp": port, "8008/tcp": apiPort},
		testcontainers.WithExposedPorts("8008/tcp"),
		testcontainers.WithCmd("patroni", "/etc/patroni"),
		testcontainers.WithFiles(
			testcontainers.ContainerFile{ContainerFilePath: "/etc/patroni/1.yml", HostFilePath: filepath.Join(root, "deploy", "patroni.yml"), FileMode: 0o644},
			testcontainers.ContainerFile{ContainerFilePath: "/etc/patroni/2.yml", Reader: strings.NewReader(hurried), FileMode: 0o644}),
		testcontainers.WithEnv(map[string]string{
			"PATRONI_NAME": name, "PATRONI_POSTGRESQL_CONNECT_ADDRESS": name + ":5432", "PATRONI_RESTAPI_CONNECT_ADDRESS": name + ":8008",
			"PATRONI_POSTGRESQL_DATA_DIR": "/data/" + name,
			"PATRONI_SUPERUSER_USERNAME":  "postgres", "PATRONI_SUPERUSER_PASSWORD": c.password,
			"PATRONI_REPLICATION_USERNAME": "replicator", "PATRONI_REPLICATION_PASSWORD": c.password,
			"PATRONI_RESTAPI_USERNAME": "admin", "PATRONI_RESTAPI_PASSWORD": c.password,
		}))
	var err error
	n.relay, err = wiretap.Start(n.addr)
	must(t, err)
	n.db = sqlx.MustOpen("pgx", fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable&connect_timeout=10", c.password, n.addr))
	n.db.SetMaxIdleConns(0) // a kept connection might not have survived the latest fault
	t.Cleanup(func() {
		must(t, errors.Join(n.relay.Close(), n.db.Close()))
		if t.Failed() {
			log, _ := exec.Command("docker", "logs", "--tail=40", n.id).CombinedOutput()
			t.Logf("%s:\n%s", name, log)
		}
	})
	return n
}

// startMember starts a container of the cluster, with its ports published as given, and returns its id.
func (c *cluster) startMember(own *testcontainers.DockerNetwork, name, port string, published map[string]string, opts ...testcontainers.ContainerCustomizer) string {
	t := c.t
	t.Helper()
	loopback := netip.MustParseAddr("127.0.0.1")
	member, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("PATRONI_IMAGE"), "local/patroni"), port, append(opts,
		networks.WithNetwork([]string{name}, own),
		testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
			host.CapAdd = []string{"NET_ADMIN"} // for a firewall in its own network namespace
			host.DNS = []netip.Addr{loopback}   // the name of a stopped node is not asked of any server outside
			if c.etcd == "" {
				host.Mounts = []mount.Mount{inMemory}
			} else {
				host.VolumesFrom = []string{c.etcd}
			}
			host.PortBindings = network.PortMap{}
			for inside, outside := range published {
				host.PortBindings[network.MustParsePort(inside)] = []network.PortBinding{{HostIP: loopback, HostPort: outside}}
			}
		}))...)
	must(t, err)
	t.Cleanup(func() {
		_ = exec.Command("docker", "unpause", member.GetContainerID()).Run() // it fails unless a test has left it frozen
		must(t, member.Remove())
	})
	return member.GetContainerID()
}

// dsn names all three nodes, for a role with no privileges.
func (c *cluster) dsn(application string) string {
	var hosts []string
	for _, n := range c.nodes {
		hosts = append(hosts, n.relay.Addr())
	}
	return fmt.Sprintf("postgres://shop:%s@%s/postgres?sslmode=disable&target_session_attrs=read-write&application_name=%s",
		c.password, strings.Join(hosts, ","), application)
}

// in returns the cluster for a subtest.
func (c *cluster) in(t *testing.T) *cluster {
	sub := *c
	sub.t = t
	return &sub
}

// call makes a request of a node's Patroni.
func (c *cluster) call(n *node, limit time.Duration, method, path string, body any) ([]byte, error) {
	ctx, cancel := context.WithTimeout(c.t.Context(), limit)
	defer cancel()
	r, err := send(ctx, method, n.api+path, body)
	if err == nil && r.status != http.StatusOK {
		err = fmt.Errorf("%s %s at %s: %d %s", method, path, n.name, r.status, r.body)
	}
	return r.body, err
}

// roles asks the first node that answers, apart from those to avoid. It fails unless the primary and a synchronous
// standby are running.
func (c *cluster) roles(avoid ...*node) (r roles, err error) {
	var text []byte
	for _, n := range c.nodes {
		if !slices.Contains(avoid, n) {
			if text, err = c.call(n, 3*time.Second, http.MethodGet, "/cluster", nil); err == nil {
				break
			}
		}
	}
	var view struct {
		Members []struct{ Name, Role, State string }
	}
	if err = cmp.Or(err, json.Unmarshal(text, &view)); err != nil {
		return r, err
	}
	places := map[string]**node{"leader": &r.primary, "sync_standby": &r.synchronous, "replica": &r.other}
	for _, m := range view.Members {
		if place := places[m.Role]; place != nil && (m.State == "running" || m.State == "streaming") {
			*place = c.nodes[slices.IndexFunc(c.nodes, func(n *node) bool { return n.name == m.Name })]
		}
	}
	if r.primary == nil || r.synchronous == nil {
		return r, fmt.Errorf("the members are %v", view.Members)
	}
	return r, nil
}

// await waits until the roles pass a check.
func (c *cluster) await(what string, check func(roles) error, avoid ...*node) (r roles) {
	c.t.Helper()
	eventually(c.t, what, func() (err error) {
		if r, err = c.roles(avoid...); err == nil {
			err = check(r)
		}
		if err != nil {
			time.Sleep(250 * time.Millisecond)
		}
		return err
	})
	return r
}

func (c *cluster) primary() *node {
	c.t.Helper()
	return c.await("a primary", func(roles) error { return nil }).primary
}

// awaitHealth waits until both standbys stream from the primary, so that the cluster can bear to lose any node.
func (c *cluster) awaitHealth() roles {
	c.t.Helper()
	return c.await("three healthy nodes", func(r roles) error {
		if r.other == nil {
			return errors.New("a node is missing")
		}
		var streaming int64
		err := r.primary.db.Get(&streaming, `SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'
			AND (application_name = $1 AND sync_state = 'sync' OR application_name = $2) AND pg_current_wal_lsn() - replay_lsn < 500000`,
			r.synchronous.name, r.other.name)
		return cmp.Or(err, atLeast(streaming, 2))
	})
}

// awaitSuccessor waits until another node is the primary, and has a synchronous standby.
func (c *cluster) awaitSuccessor(former *node) roles {
	c.t.Helper()
	return c.await("a successor to "+former.name, func(r roles) error {
		if r.primary == former {
			return errors.New("it is still the primary")
		}
		return nil
	}, former)
}

func (c *cluster) kill(n *node) (revive func()) {
	docker(c.t, "kill", n.id)
	docker(c.t, "wait", n.id)
	return func() { docker(c.t, "start", n.id) }
}

// cut drops all packets between a node and these containers, or with none named, between it and anything. The rules are
// made inside the node's container, and so reach nothing else.
func (c *cluster) cut(n *node, from ...string) (heal func()) {
	rules := []string{"iptables -A INPUT ! -i lo -j DROP", "iptables -A OUTPUT ! -o lo -j DROP"}
	if len(from) > 0 {
		found := docker(c.t, append([]string{"inspect", "--format", `{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}`}, from...)...)
		addresses := strings.Join(strings.Fields(found), ",")
		rules = []string{"iptables -A INPUT -s " + addresses + " -j DROP", "iptables -A OUTPUT -d " + addresses + " -j DROP"}
	}
	apply := func(rules ...string) {
		docker(c.t, "exec", "--user=root", n.id, "sh", "-c", strings.Join(rules, " && "))
	}
	apply(rules...)
	return func() { apply("iptables -F INPUT", "iptables -F OUTPUT") }
}
