package pctx

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/driver"
)

const (
	replicaPatience = time.Second // the longest wait for a replica, when the primary could answer instead
	replicaRest     = time.Second // how long a verdict on a replica stands
)

// replicaSet is the copies of the database that read-only units of work may use.
type replicaSet struct {
	members []*replica
	turn    atomic.Uint32
}

type replica struct {
	driver.Driver
	progress driver.Replication
	log      *slog.Logger
	fit      atomic.Bool
	judged   atomic.Bool
	until    atomic.Int64 // when the verdict in fit expires, in Unix nanoseconds
}

func (s *replicaSet) init(f *Factory) error {
	for i, db := range f.config.Replicas {
		progress, ok := db.driver.(driver.Replication)
		if !ok || db.driver.Traits().Name != f.primary.Traits().Name {
			return errors.New("Config.Replicas needs a primary and replicas that are all PostgreSQL; remove them")
		}
		s.members = append(s.members, &replica{Driver: db.driver, progress: progress, log: f.Logger().With("replica", i)})
	}
	return nil
}

// Position returns how far the primary database has got. A read-only transaction that has it as TxOptions.After sees
// all that was committed before the call. With no replicas it is empty, and nothing is sent.
func (f *Factory) Position(ctx context.Context) (string, error) {
	if f.replicas.members == nil {
		return "", nil
	}
	position, err := f.primary.(driver.Replication).Position(ctx)
	if err != nil {
		return "", translate(ctx, f.primary.Classify(err), "reading the primary's position")
	}
	return position, nil
}

// choose returns the next replica that is up and has caught up, or nil.
func (s *replicaSet) choose(ctx context.Context, after string, maxLag time.Duration) *replica {
	first := int(s.turn.Add(1) % uint32(len(s.members)))
	for i := range s.members {
		if r := s.members[(first+i)%len(s.members)]; r.usable(ctx, after, maxLag) {
			return r
		}
	}
	return nil
}

func (r *replica) usable(caller context.Context, after string, maxLag time.Duration) bool {
	until, now := r.until.Load(), time.Now()
	// One caller renews an expired verdict. The others go by the old one meanwhile, so a dead replica delays only one.
	renew := now.UnixNano() >= until && r.until.CompareAndSwap(until, now.Add(replicaPatience+replicaRest).UnixNano())
	if !renew && (after == "" || !r.fit.Load()) {
		return r.fit.Load()
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(caller), replicaPatience)
	defer cancel()
	if renew {
		lag, err := r.progress.Lag(ctx)
		if err == nil && lag > maxLag {
			err = fmt.Errorf("it is %v behind, and Config.MaxReplicaLag is %v", lag.Round(time.Millisecond), maxLag)
		}
		r.judge(err)
	}
	if after == "" || !r.fit.Load() {
		return r.fit.Load()
	}
	reached, err := r.progress.Reached(ctx, after)
	if err != nil {
		r.judge(err)
	}
	return reached && err == nil
}

// judge records what is wrong with the replica, or nil. No caller sees a fallback, so a change is logged.
func (r *replica) judge(problem error) {
	fit := problem == nil
	was, known := r.fit.Swap(fit), r.judged.Swap(true)
	r.until.Store(time.Now().Add(replicaRest).UnixNano())
	switch {
	case !fit && (was || !known):
		r.log.Warn("replica is out of use", "error", problem)
	case fit && !was && known:
		r.log.Info("replica is back in use")
	}
}

// acquireReplica returns a connection to the transaction's replica, or nil if the primary is to be used.
func (m *Manager) acquireReplica(ctx context.Context, lease driver.Lease) driver.Conn {
	f, tx := m.factory, &m.tx
	// A standby cannot run a serializable transaction.
	if f.replicas.members == nil || !tx.options.ReadOnly || tx.options.Isolation == sql.LevelSerializable {
		return nil
	}
	if !tx.routed {
		tx.routed, tx.replica = true, f.replicas.choose(ctx, tx.options.After, f.config.MaxReplicaLag)
	}
	if tx.replica == nil {
		return nil
	}
	lease.Wait = min(lease.Wait, replicaPatience)
	conn, err := tx.replica.Acquire(ctx, lease)
	if err != nil {
		if !m.leaveReplica(err) {
			tx.replica = nil
		}
		return nil
	}
	return conn
}

// leaveReplica sends the rest of the transaction to the primary, and reports true, if its replica has failed it.
func (m *Manager) leaveReplica(err error) bool {
	class := fault.ClassOf(err)
	if m.tx.replica == nil || class != driver.Unavailable && class != driver.Retryable {
		return false
	}
	if class == driver.Unavailable {
		m.tx.replica.judge(err)
	}
	m.tx.replica = nil
	return true
}
