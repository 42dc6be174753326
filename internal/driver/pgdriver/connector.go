package pgdriver

import (
	"context"
	sqldriver "database/sql/driver"
	"errors"
	"net"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/steward/steward/internal/driver/primary"
)

// connector makes the connections of a pool that the driver opened.
type connector struct {
	hosts   []*pgx.ConnConfig
	tracker *primary.Tracker // nil if pgx chooses the host, from the one configuration in hosts
}

func newConnector(config *pgx.ConnConfig) *connector {
	hosts := splitHosts(config)
	if len(hosts) == 1 || !wantsPrimary(config) {
		return &connector{hosts: []*pgx.ConnConfig{config}}
	}
	probes := make([]primary.Probe, len(hosts))
	for i, host := range hosts {
		probes[i] = &hostProbe{config: &host.Config}
	}
	return &connector{hosts: hosts, tracker: primary.Track(probes, config.ConnectTimeout)}
}

func (c *connector) Driver() sqldriver.Driver { return stdlib.GetDefaultDriver() }

// Close is called by the pool's.
func (c *connector) Close() error {
	if c.tracker == nil {
		return nil
	}
	return c.tracker.Close()
}

func (c *connector) Connect(ctx context.Context) (sqldriver.Conn, error) {
	if c.tracker == nil {
		return connect(ctx, *c.hosts[0], c.hosts[0].DialFunc)
	}
	return primary.Connect(ctx, c.tracker, func(tenure *primary.Tenure) (sqldriver.Conn, error) {
		host := c.hosts[tenure.Host]
		return connect(ctx, *host, tenure.Bind(host.DialFunc))
	})
}

var errCommitAtStake = errors.New("a commit may be waiting for a standby")

func connect(ctx context.Context, config pgx.ConnConfig, dial primary.Dial) (sqldriver.Conn, error) {
	// When a read fails, pgx dials again to cancel the statement, which must not happen to a commit: see awaitsStandby.
	guard := new(atomic.Bool)
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if guard.Load() {
			return nil, errCommitAtStake
		}
		return dial(ctx, network, address)
	}
	conn, err := stdlib.GetConnector(config, stdlib.OptionShouldPing(shouldPing)).Connect(ctx)
	if err == nil {
		sessionOf(conn.(*stdlib.Conn).Conn()).noCancel = guard
	}
	return conn, err
}
