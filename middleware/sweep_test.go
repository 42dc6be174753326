package middleware_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
)

func (b *keyedBank) addExpiredKeys(n int) {
	rows := make([]string, n)
	for i := range rows {
		rows[i] = fmt.Sprintf("('old-%d', '', 200, '{}', 0, '2001-01-01 00:00:00')", i)
	}
	b.db.DB().MustExec("INSERT INTO idempotency_keys (id, fingerprint, status, header, repeats, expires_at) VALUES " + strings.Join(rows, ","))
}

func TestAnExpiredKeyStartsANewRequest(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h, start := b.keyed(b.pay), time.Now()
		postKey(h, "k").wantFirst(t, 201, "run 1")
		b.wantLifetime(start, 24*time.Hour)
		b.expireKeys()
		answerTo(h, keyedRequest("POST /", "k", "x")).wantFirst(t, 201, "run 2x")
		answerTo(h, keyedRequest("POST /", "k", "x")).wantRepeat(t, 201, "run 2x")
		b.wantBalance(2)
		b.wantKeys(1)
	})
}

func TestAStreamThatOutlivesItsKeyDoesNotOverwriteTheNextResponse(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h := b.keyed(func(w http.ResponseWriter, _ *http.Request) {
			b.check(http.NewResponseController(w).Flush())
			b.expireKeys()
			postKey(b.keyed(b.pay), "k").wantFirst(t, 201, "run 1")
			write(w, "stream")
		})
		postKey(h, "k").wantFirst(t, 200, "stream")
		postKey(h, "k").wantRepeat(t, 201, "run 1")
	})
}

func TestExpiredKeysAreDeletedInBoundedBatches(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		b.addExpiredKeys(600)
		h := b.keyed(b.pay)
		postKey(h, "first").wantFirst(t, 201, "run 1")
		b.wantKeys(100 + 1)
		for i := range 100 {
			equal(t, "status", postKey(h, fmt.Sprint(i)).status, 201)
		}
		b.wantKeys(1 + 100)
		postKey(h, "first").wantRepeat(t, 201, "run 1")
	})
}

func TestDeletingExpiredKeysDoesNotWaitForARequestUnderWay(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		if b.kind == testserver.SQLite {
			t.Skip("SQLite runs one request with a key at a time")
		}
		b.addExpiredKeys(20)
		postKey(b.keyed(func(http.ResponseWriter, *http.Request) {
			postKey(b.keyed(b.pay), "sweeper").wantFirst(t, 201, "run 1")
			b.wantKeys(1)
		}), "slow").want(t, 200, "")
	})
}

func TestAFailureToDeleteExpiredKeysIsOnlyLogged(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	b.addExpiredKeys(1)
	b.db.DB().MustExec("CREATE TRIGGER keep BEFORE DELETE ON idempotency_keys BEGIN SELECT RAISE(ABORT, 'kept'); END")
	postKey(b.keyed(b.pay), "k").wantFirst(t, 201, "run 1")
	b.wantLog("deleting expired idempotency keys failed")
	b.wantBalance(1)
}
