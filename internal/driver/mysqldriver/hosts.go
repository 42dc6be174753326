package mysqldriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"fmt"
	"net"
	"regexp"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/steward/steward/internal/driver/primary"
)

// These find the list of hosts in each form of DSN, as the parser of that form would.
var (
	urlHosts    = regexp.MustCompile(`^(\w+://(?:[^/?#]*@)?)([^/?#@]*)(.*)$`)
	nativeHosts = regexp.MustCompile(`^((?:.*@)?tcp[46]?\()([^()@/]*)(\)/[^/]*)$`)
)

// parseHosts returns a configuration for each host of a DSN.
func parseHosts(dsn string) ([]*mysql.Config, error) {
	parts := urlHosts.FindStringSubmatch(dsn)
	if parts == nil {
		parts = nativeHosts.FindStringSubmatch(dsn)
	}
	if parts == nil {
		parts = []string{dsn, dsn, "", ""}
	}
	var hosts []*mysql.Config
	for host := range strings.SplitSeq(parts[2], ",") {
		if host == "" && parts[2] != "" { // the driver would take it for the local machine
			return nil, errDSN
		}
		cfg, err := parseDSN(parts[1] + host + parts[3])
		if err != nil {
			return nil, err
		}
		hosts = append(hosts, cfg)
	}
	return hosts, nil
}

// newConnector returns a connector to the only host, or to whichever of several takes writes.
func newConnector(hosts []*mysql.Config) (sqldriver.Connector, error) {
	connectors := make([]sqldriver.Connector, len(hosts))
	for i, cfg := range hosts {
		base, err := mysql.NewConnector(cfg)
		if err != nil {
			return nil, errDSN
		}
		connectors[i] = connector{base, cfg.Timeout}
	}
	if len(hosts) == 1 {
		return connectors[0], nil
	}
	probes := make([]primary.Probe, len(hosts))
	for i, cfg := range hosts {
		probes[i] = hostProbe{cfg.Addr, sql.OpenDB(connectors[i])}
	}
	return follower{primary.Track(probes, hosts[0].Timeout), hosts}, nil
}

// follower connects to the primary. Closing the pool closes its Tracker.
type follower struct {
	*primary.Tracker
	hosts []*mysql.Config
}

func (follower) Driver() sqldriver.Driver { return &mysql.MySQLDriver{} }

func (f follower) Connect(ctx context.Context) (sqldriver.Conn, error) {
	return primary.Connect(ctx, f.Tracker, func(tenure *primary.Tenure) (sqldriver.Conn, error) {
		cfg := f.hosts[tenure.Host].Clone()
		cfg.DialFunc = tenure.Bind(new(net.Dialer).DialContext)
		base, err := mysql.NewConnector(cfg)
		if err != nil {
			return nil, errDSN
		}
		return connector{base, cfg.Timeout}.Connect(ctx)
	})
}

// hostProbe asks one host whether it takes writes. A refused write would not do as the sign, since read_only does not
// bind a privileged user.
type hostProbe struct {
	addr string
	db   *sql.DB
}

func (p hostProbe) Ask(ctx context.Context) (primary.Term, error) {
	var readOnly bool
	switch err := p.db.QueryRowContext(ctx, "SELECT @@global.read_only OR @@global.innodb_read_only").Scan(&readOnly); {
	case err != nil:
		return primary.Term{}, fmt.Errorf("%s: %w", p.addr, err)
	case readOnly:
		return primary.Term{}, fmt.Errorf("%s is read-only", p.addr)
	}
	return primary.Term{}, nil
}

func (p hostProbe) Close() { p.db.Close() }
