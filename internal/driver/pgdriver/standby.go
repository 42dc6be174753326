package pgdriver

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// standbyCheckTimeout allows for a new connection to a busy server.
const standbyCheckTimeout = 2 * time.Second

// awaitsStandby asks the server, on a connection of its own, whether this session's commit is waiting for a synchronous
// standby. Until that wait ends no other session sees the commit. Cancelling it would show them rows that a failover may
// yet lose. Behind a pooler the session is not found, since its process id is made up.
func (s *session) awaitsStandby() (bool, error) {
	ctx, cancel := context.WithTimeout(context.Background(), standbyCheckTimeout)
	defer cancel()
	other, err := pgconn.ConnectConfig(ctx, &s.owner.Config().Config)
	if err != nil {
		return false, err
	}
	defer other.Close(ctx)
	const query = `SELECT FROM pg_catalog.pg_stat_activity WHERE pid::int8 = $1 AND wait_event = 'SyncRep'`
	result := other.ExecParams(ctx, query, [][]byte{strconv.AppendUint(nil, uint64(s.pg.PID()), 10)}, nil, nil, nil).Read()
	return len(result.Rows) > 0, result.Err
}

// outwait returns when the server has finished with a commit that was left waiting, or the connection has failed.
func (s *session) outwait() {
	s.noCancel.Store(true)
	for {
		message, err := s.pg.ReceiveMessage(context.Background())
		if _, ready := message.(*pgproto3.ReadyForQuery); ready || err != nil {
			return
		}
	}
}
