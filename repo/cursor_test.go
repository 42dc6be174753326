package repo_test

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

func FuzzSeekGivesAResultOrErrCursor(f *testing.F) {
	type row struct {
		ID     uuid.UUID `db:"id,pk,uuid"`
		Flag   bool
		Number *int16
		Real   float32
		Text   *string
		Bytes  []byte
		At     time.Time
		Amount string `db:"amount,decimal"`
	}
	factory := pctxtest.Factory(f, pctxtest.SQLite(f), pctx.Config{}, pctx.Entity[row]{})
	rows := repo.MustNew[row, uuid.UUID](factory)
	q := rows.Query()
	for _, field := range []string{"Flag", "Number", "Real", "Text", "Bytes", "At", "Amount"} {
		e, err := repo.Named[row, any](field)
		check(err)
		q = q.OrderBy(e.Desc())
	}
	check(factory.Run(f.Context(), func(ctx context.Context) error {
		_, err := rows.SaveAll(ctx, []*row{{}, {}, {Flag: true, Number: new(int16(3)), Real: 0.1, Text: new("é"), Bytes: []byte{0}, At: time.Unix(1e9, 0), Amount: "-1.5"}})
		check(err)
		for size := 1; size <= 2; size++ {
			page, err := q.Seek(ctx, "", size)
			check(err)
			raw, err := base64.RawURLEncoding.DecodeString(page.Next)
			check(err)
			f.Add([]byte(page.Next))
			f.Add(raw[:len(raw)-crc32.Size])
			f.Add(raw[:len(raw)/2])
		}
		return nil
	}))
	f.Add([]byte("\x00\xff"))

	f.Fuzz(func(t *testing.T, input []byte) {
		// The second has a true checksum, as a forger's would.
		sealed := binary.BigEndian.AppendUint32(input[:len(input):len(input)], crc32.ChecksumIEEE(input))
		for _, cursor := range []string{string(input), base64.RawURLEncoding.EncodeToString(sealed)} {
			err := factory.Run(t.Context(), func(ctx context.Context) error {
				_, err := q.Seek(ctx, cursor, 1)
				return err
			})
			if err != nil && !errors.Is(err, repo.ErrCursor) {
				t.Errorf("cursor %q: %v", cursor, err)
			}
		}
	})
}
