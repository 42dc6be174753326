package integration

import (
	"context"
	"crypto/rand"
	"database/sql/driver"
	"encoding/json"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// sealedText stands for an encrypted text: each Value has a new nonce.
type sealedText struct{ plain string }

func (s sealedText) Value() (driver.Value, error) { return rand.Text() + ":" + s.plain, nil }

func (s *sealedText) Scan(src any) error {
	_, s.plain, _ = strings.Cut(scannedText(src), ":")
	return nil
}

func (s sealedText) MarshalJSON() ([]byte, error) { return json.Marshal(rand.Text() + ":" + s.plain) }

func (s *sealedText) UnmarshalJSON(text []byte) error { return s.Scan(strings.Trim(string(text), `"`)) }

// sealedBytes has memory that can be changed in place.
type sealedBytes []byte

func (s sealedBytes) Value() (driver.Value, error) { return sealedText{string(s)}.Value() }

func (s *sealedBytes) Scan(src any) error {
	_, plain, _ := strings.Cut(scannedText(src), ":")
	*s = []byte(plain)
	return nil
}

// nonceKeeper remembers the nonce that it was read with, and still writes a new one.
type nonceKeeper struct{ nonce, plain string }

func (n nonceKeeper) Value() (driver.Value, error) { return sealedText{n.plain}.Value() }

func (n *nonceKeeper) Scan(src any) error {
	n.nonce, n.plain, _ = strings.Cut(scannedText(src), ":")
	return nil
}

// saltedHash can be written but not read back.
type saltedHash []byte

func (s saltedHash) Value() (driver.Value, error) { return sealedText{string(s)}.Value() }
func (s *saltedHash) Scan(any) error              { return nil }

// wordSet is written in the order of its iteration.
type wordSet map[string]bool

func (s wordSet) Value() (driver.Value, error) {
	text := ""
	for word := range s {
		text += word + " "
	}
	return text, nil
}

func (s *wordSet) Scan(src any) error {
	*s = wordSet{}
	for word := range strings.FieldsSeq(scannedText(src)) {
		(*s)[word] = true
	}
	return nil
}

type vault struct {
	ID       int64 `db:"id,pk"`
	Version  int64 `db:"version,version"`
	Text     sealedText
	Pointer  *sealedText
	List     []sealedText
	Document map[string]sealedText `db:"document,json"`
	Bytes    sealedBytes
	Keeper   nonceKeeper
	Hash     saltedHash
	Words    wordSet
}

func newVault() *vault {
	return &vault{ID: 1, Text: sealedText{"a"}, Pointer: &sealedText{"b"}, List: []sealedText{{"c"}}, Document: map[string]sealedText{"d": {"d"}},
		Bytes: sealedBytes("ef"), Keeper: nonceKeeper{plain: "g"}, Words: wordSet{"h": true, "i": true, "j": true}}
}

func TestReadingAValueThatIsWrittenDifferentlyEachTimeWritesNothing(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[vault]{})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, newVault()))
			must(t, m.Flush(ctx))
		})
		for range 20 {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				equal(t, "text", find[vault](ctx, t, m, 1).Text.plain, "a")
				must(t, errOf(repo.MustNew[vault, int64](f).MergeDTO(ctx, 1, struct{ Text sealedText }{sealedText{"a"}})))
			})
		}
		db.wantRows(`SELECT version FROM vault`, "1")
	})
}

func TestAnEditOfAValueThatIsWrittenDifferentlyEachTimeIsWrittenOnce(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[vault]{DynamicUpdate: true})
		db.seed(f, newVault())
		want := newVault()
		for i, edit := range []func(*vault){
			func(v *vault) { v.Text.plain = "A" },
			func(v *vault) { v.Pointer.plain = "B" },
			func(v *vault) { v.List[0].plain = "C" },
			func(v *vault) { v.Document["d"] = sealedText{"D"} },
			func(v *vault) { v.Bytes[0], v.Bytes[1] = v.Bytes[1], v.Bytes[0] },
			func(v *vault) { v.Keeper.plain = "G" },
			func(v *vault) { delete(v.Words, "h"); v.Words["H"] = true },
		} {
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				edit(find[vault](ctx, t, m, 1))
				must(t, m.Flush(ctx))
			})
			edit(want)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				read := *find[vault](ctx, t, m, 1)
				want.Version, read.Keeper.nonce = int64(i+2), ""
				equal(t, "row", &read, want)
			})
		}
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[vault](ctx, t, m, 1).Hash = saltedHash("new") })
		db.wantRows(`SELECT count(*) FROM vault WHERE hash LIKE '%:new'`, "1")
	})
}
