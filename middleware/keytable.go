package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// IdempotencyTable returns the mapping of the table in which [Idempotency] keeps keys and responses. Pass it to
// [pctx.NewFactory] with the other entities, and CreateSchema and ValidateSchema cover it. An empty name means
// "idempotency_keys".
func IdempotencyTable(name string) pctx.Mapping {
	return pctx.Entity[idempotencyKey]{Table: cmp.Or(name, "idempotency_keys"), DynamicUpdate: true}
}

// idempotencyKey is a row of the table. Users' migrations spell these columns out, so they must never change.
type idempotencyKey struct {
	ID          string    `db:"id,pk,size=64"`              // the digest of the key and its caller
	Fingerprint string    `db:"fingerprint,size=64,secret"` // the digest of the request
	Status      int32     `db:"status"`                     // zero while no response is stored
	Header      string    `db:"header,secret"`
	Body        []byte    `db:"body,secret"`
	Repeats     int64     `db:"repeats"`
	ExpiresAt   time.Time `db:"expires_at,index"`
}

const keyEntity = "idempotencyKey"

var (
	keyID        = repo.Field(func(k *idempotencyKey) *string { return &k.ID })
	keyStatus    = repo.Field(func(k *idempotencyKey) *int32 { return &k.Status })
	keyHeader    = repo.Field(func(k *idempotencyKey) *string { return &k.Header })
	keyBody      = repo.Field(func(k *idempotencyKey) *[]byte { return &k.Body })
	keyExpiresAt = repo.Field(func(k *idempotencyKey) *time.Time { return &k.ExpiresAt })
)

// isTakenKey reports whether err says that a committed row already has the key.
func isTakenKey(err error) bool {
	broken, ok := errors.AsType[*pctx.ConstraintError](err)
	return ok && broken.Entity == keyEntity && errors.Is(err, pctx.ErrDuplicate)
}

// keyTable reads and writes the rows of keys.
type keyTable struct {
	factory *pctx.Factory
	rows    *repo.Repository[idempotencyKey, string]
}

func newKeyTable(f *pctx.Factory) (*keyTable, error) {
	rows, err := repo.New[idempotencyKey, string](f)
	if err != nil {
		return nil, errors.New(`the Factory has no table for Idempotency; pass middleware.IdempotencyTable("") to pctx.NewFactory`)
	}
	return &keyTable{f, rows}, nil
}

// alone runs fn in a unit of work of its own. That may write, so it never goes to a replica.
func (t *keyTable) alone(ctx context.Context, fn func(context.Context) error) error {
	return t.factory.RunWith(ctx, pctx.RunOptions{Independent: true}, fn)
}

// recall returns the response that is stored for a key which was found taken.
func (t *keyTable) recall(ctx context.Context, id, fingerprint string) (*storedResponse, error) {
	var found *idempotencyKey
	err := t.alone(ctx, func(ctx context.Context) error {
		row, err := t.rows.LockByID(ctx, id, pctx.ForUpdate)
		switch {
		case errors.Is(err, pctx.ErrNotFound):
			return nil
		case err != nil:
			return err
		case !row.ExpiresAt.After(time.Now()):
			return t.rows.Delete(ctx, row)
		case row.Fingerprint != fingerprint:
			return errKeyReused
		}
		// A commit whose wait for a standby was cut short is visible here, and may yet be lost in a failover. This write
		// comes after it in the log, so once this one is acknowledged, both are durable.
		row.Repeats++
		found = row
		return nil
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("middleware: reading what is stored for an Idempotency-Key: %w", err)
	case found == nil:
		return nil, fmt.Errorf("%w, because its Idempotency-Key had expired", errRestart)
	case found.Status == 0:
		return nil, errResponseMissing
	}
	return decodeResponse(found)
}

// fill writes the response in row to the stored row, for a key that the Manager in ctx does not manage.
func (t *keyTable) fill(ctx context.Context, row *idempotencyKey, claimedUntil time.Time) error {
	// If a long stream has outlived its key, the row may be that of a later request.
	_, err := t.rows.Where(keyID.Eq(row.ID), keyExpiresAt.Eq(claimedUntil)).Update(ctx,
		keyStatus.Set(row.Status), keyHeader.Set(row.Header), keyBody.Set(row.Body), keyExpiresAt.Set(row.ExpiresAt))
	return err
}
