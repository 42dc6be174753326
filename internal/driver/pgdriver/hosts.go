package pgdriver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/primary"
)

// splitHosts returns a configuration for each host of a DSN. pgx lists a host once for each way to use TLS on it.
func splitHosts(config *pgx.ConnConfig) []*pgx.ConnConfig {
	var hosts []*pgx.ConnConfig
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, way := range slices.Concat([]*pgconn.FallbackConfig{first}, config.Fallbacks) {
		if i := slices.IndexFunc(hosts, func(h *pgx.ConnConfig) bool { return h.Host == way.Host && h.Port == way.Port }); i >= 0 {
			hosts[i].Fallbacks = append(hosts[i].Fallbacks, way)
			continue
		}
		host := config.Copy()
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = way.Host, way.Port, way.TLSConfig, nil
		hosts = append(hosts, host)
	}
	return hosts
}

// wantsPrimary reports whether target_session_attrs is read-write or primary. pgx keeps that only as a function, and
// functions can be compared only by their addresses.
func wantsPrimary(config *pgx.ConnConfig) bool {
	address := func(f pgconn.ValidateConnectFunc) string { return fmt.Sprintf("%p", f) }
	chosen := address(config.ValidateConnect)
	return chosen == address(pgconn.ValidateConnectTargetSessionAttrsReadWrite) || chosen == address(pgconn.ValidateConnectTargetSessionAttrsPrimary)
}

// termSQL reads the timeline, which rises with each promotion, from the name of the log's current file. The control file
// has it only after the next checkpoint.
const termSQL = `SELECT system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8) FROM pg_control_system()`

// hostProbe asks one host whether it is the primary. It keeps its connection, to a standby too.
type hostProbe struct {
	config   *pgconn.Config
	pg       *pgconn.PgConn
	termless bool // this connection's server has refused termSQL
}

func (p *hostProbe) Ask(ctx context.Context) (primary.Term, error) {
	if p.pg != nil && !p.pg.IsClosed() {
		// That one connection was ended says nothing of its server.
		if term, err := p.ask(ctx); !p.pg.IsClosed() || ctx.Err() != nil {
			return term, err
		}
	}
	config := p.config.Copy()
	config.ValidateConnect = nil
	var err error
	if p.pg, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return primary.Term{}, err
	}
	p.termless = false
	return p.ask(ctx)
}

func (p *hostProbe) ask(ctx context.Context) (term primary.Term, err error) {
	if err = p.config.ValidateConnect(ctx, p.pg); err == nil && !p.termless {
		term, err = p.term(ctx)
	}
	if err != nil {
		_, address := pgconn.NetworkAddress(p.config.Host, p.config.Port)
		err = fmt.Errorf("%s: %w", address, err)
	}
	return term, err
}

func (p *hostProbe) term(ctx context.Context) (primary.Term, error) {
	result := p.pg.ExecParams(ctx, termSQL, nil, nil, nil, nil).Read()
	// The role may not call the functions, or the server only speaks PostgreSQL's protocol.
	if server, ok := errors.AsType[*pgconn.PgError](result.Err); ok && !p.pg.IsClosed() && classOf(server) != driver.Retryable {
		p.termless = true
		return primary.Term{}, nil
	}
	if result.Err != nil || len(result.Rows) != 1 {
		return primary.Term{}, result.Err
	}
	timeline, err := strconv.ParseUint(string(result.Rows[0][1]), 16, 32)
	return primary.Term{Cluster: string(result.Rows[0][0]), Number: timeline}, err
}

func (p *hostProbe) Close() {
	if p.pg != nil {
		ctx, cancel := context.WithTimeout(context.Background(), cancelWait)
		defer cancel()
		p.pg.Close(ctx)
	}
}
