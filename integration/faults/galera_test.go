package faults

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/steward/steward/internal/testing/testdocker"
	"github.com/steward/steward/pctx/mysql"
)

type galeraNode struct {
	id, dsn string
	db      *sqlx.DB
}

func TestNoAcknowledgedOrderIsLostWhenAGaleraNodeDiesAmongWritersOnEveryNode(t *testing.T) {
	size := chosenScale(t)
	password := rand.Text()
	nodes := startGalera(t, 3, password)
	_, urls := startShops(t, password, nodes[0].dsn, nodes[1].dsn, nodes[2].dsn)
	l := newLoad(t, 12, urls...)
	for _, node := range nodes {
		node.catchUp(t)
	}

	start := time.Now()
	var stops []func()
	for i := range nodes {
		stops = append(stops, l.start(l.buyers[4*i:4*i+4], i))
	}
	l.awaitOrders(size.galeraOrders / 2)
	l.awaitService(0, 1, 2)
	var conflicts int64
	for _, node := range nodes {
		conflicts += node.status(t, "wsrep_local_cert_failures") + node.status(t, "wsrep_local_bf_aborts")
	}
	refused, before := total(l.refused), total(l.served)
	if conflicts == 0 || refused*20 > conflicts {
		t.Errorf("%d conflicts between nodes led to %d refusals; want some conflicts, and nearly all of them retried", conflicts, refused)
	}

	docker(t, "kill", nodes[0].id)
	killed := time.Now()
	eventually(t, "the others to drop the node", func() error { return atLeast(2, nodes[1].status(t, "wsrep_cluster_size")) })
	l.awaitService(1, 2)
	recovery := time.Since(killed)
	l.awaitOrders(max(size.galeraOrders, total(l.served)+size.galeraOrders/2))
	for _, stop := range stops {
		stop()
	}

	for i, node := range nodes[1:] {
		node.catchUp(t)
		t.Logf("node %d after %v:%s", i+2, time.Since(start).Round(time.Second), l.audit(node.db))
	}
	t.Logf("before node 1 was killed: %d orders, %d conflicts between nodes, %d refusals; the others had taken new orders %v after it",
		before, conflicts, refused, recovery.Round(time.Millisecond))
}

func startGalera(t *testing.T, size int, password string) []*galeraNode {
	t.Helper()
	must(t, testdocker.SetUp())
	own, err := network.New(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, own.Remove(context.Background())) })

	var nodes []*galeraNode
	var members []string
	for range size {
		// With no members to name, a node founds the cluster.
		c, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("MARIADB_IMAGE"), "mariadb:10.11"), "3306/tcp",
			network.WithNetwork(nil, own),
			testcontainers.WithEnv(map[string]string{"MARIADB_ROOT_PASSWORD": password, "MARIADB_DATABASE": "shop"}),
			testcontainers.WithCmd("--wsrep-on=ON", "--wsrep-provider=/usr/lib/galera/libgalera_smm.so", "--wsrep-sst-method=rsync",
				"--wsrep-cluster-address=gcomm://"+strings.Join(members, ","), "--binlog-format=ROW", "--innodb-autoinc-lock-mode=2"),
			testcontainers.WithWaitStrategyAndDeadline(2*patience, wait.ForLog("port: 3306").WithStartupTimeout(2*patience)))
		must(t, err)
		t.Cleanup(func() { must(t, c.Remove()) })
		ip, err := c.ContainerIP(t.Context())
		must(t, err)
		node := &galeraNode{id: c.GetContainerID(), dsn: fmt.Sprintf("mysql://root:%s@%s/shop", password, c.Addr)}
		node.db = connect(t, mysql.Open, node.dsn)
		nodes, members = append(nodes, node), append(members, ip)

		const synced = 4
		for _, node := range nodes {
			eventually(t, "a node to join", func() error {
				return cmp.Or(atLeast(node.status(t, "wsrep_cluster_size"), int64(len(nodes))), atLeast(node.status(t, "wsrep_local_state"), synced))
			})
		}
	}
	return nodes
}

func (n *galeraNode) status(t *testing.T, name string) (value int64) {
	t.Helper()
	must(t, n.db.QueryRow("SHOW GLOBAL STATUS LIKE '"+name+"'").Scan(&name, &value))
	return value
}

// catchUp returns once the node has applied all that any node has committed.
func (n *galeraNode) catchUp(t *testing.T) {
	t.Helper()
	var orders int64
	must(t, n.db.Get(&orders, "SET STATEMENT wsrep_sync_wait = 1 FOR SELECT count(*) FROM orders"))
}
