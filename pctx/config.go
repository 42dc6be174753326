package pctx

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/go-playground/validator/v10"

	"github.com/steward/steward/internal/core/fault"
)

// Config is the settings of a [Factory]. Its zero value works.
type Config struct {
	// Logger receives each statement at debug level. With nil no statement is logged, and the few errors that no caller
	// can be told of go to slog's default logger.
	Logger *slog.Logger
	// LogValues adds arguments and the database's messages to the statement log. Columns tagged secret stay hidden.
	LogValues bool
	// FormatSQL logs each clause of a statement on a line of its own.
	FormatSQL bool
	// CommentSQL sends each statement with a comment that says what caused it, for the database's own logs.
	CommentSQL bool
	// Observers hear of all that every Manager does. See also [WithObserver].
	Observers []Observer

	// Validator runs validate tags. Set it to add rules of your own; nil means the standard ones.
	Validator *validator.Validate
	// Now gives the time for created, updated and soft-delete stamps; nil means time.Now.
	Now func() time.Time
	// BatchSize is the most keys that one lazy load or look-up asks for; zero means 1,000.
	BatchSize int
	// DynamicUpdate turns on [Entity.DynamicUpdate] for every entity, so that no UPDATE undoes what a trigger or another
	// program has written to a column that was not edited.
	DynamicUpdate bool

	// PoolTimeout is the longest wait for a connection, or on SQLite for a turn to write; zero means 10 seconds.
	PoolTimeout time.Duration
	// CommitTimeout is the longest wait for the answer to a commit and the flush sent with it; zero means 30 seconds.
	CommitTimeout time.Duration
	// SettleTimeout, if it is not zero, has a commit whose answer was lost wait so long for the database to come back and
	// say what happened. It then succeeds, or fails with [ErrRetryable] and can never land. Only if the time runs out is
	// the error [ErrCommitUnknown]. Each commit that writes then adds a row to SettleTable. The most is 10 minutes.
	SettleTimeout time.Duration
	// SettleTable is the table that settling uses; empty means steward_commits. [Factory.CreateSchema] creates it.
	SettleTable string

	// Replicas are copies of the database that read-only units of work may use. The Factory does not close them.
	Replicas []*Database
	// MaxReplicaLag is how far behind a replica may be and still be used; zero means 5 seconds.
	MaxReplicaLag time.Duration

	// OnBegin runs right after BEGIN, to make settings such as those of row-level security. With it set every statement
	// runs inside a transaction, so a connection is held from the first read.
	OnBegin func(ctx context.Context, tx SQL) error
	// AfterCommit runs after each commit that changed an entity. See [Manager.AfterCommit].
	AfterCommit func(ctx context.Context, changes []Change)
}

func (c Config) withDefaults() (Config, error) {
	if c.BatchSize < 0 || c.PoolTimeout < 0 || c.CommitTimeout < 0 || c.MaxReplicaLag < 0 {
		return c, fault.New(ErrUsage, "Config has a negative BatchSize, PoolTimeout, CommitTimeout or MaxReplicaLag; use zero for the default")
	}
	if slices.Contains(c.Observers, nil) || slices.ContainsFunc(c.Replicas, func(d *Database) bool { return d == nil || d.driver == nil }) {
		return c, fault.New(ErrUsage, "Config has a nil among its Observers or Replicas; leave it out")
	}
	if c.SettleTimeout < 0 || c.SettleTimeout > longestSettling || c.SettleTimeout == 0 && c.SettleTable != "" {
		return c, fault.New(ErrUsage, "Config.SettleTimeout is %v; give up to %v to settle commits, or leave it and SettleTable zero", c.SettleTimeout, longestSettling)
	}
	c.Observers = slices.Clip(slices.Clone(c.Observers))
	c.BatchSize = cmp.Or(c.BatchSize, 1000)
	c.PoolTimeout = cmp.Or(c.PoolTimeout, 10*time.Second)
	c.CommitTimeout = cmp.Or(c.CommitTimeout, 30*time.Second)
	c.MaxReplicaLag = cmp.Or(c.MaxReplicaLag, 5*time.Second)
	if c.Now == nil {
		c.Now = time.Now
	}
	return c, nil
}
