package middleware_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

func TestAHandlerThatEndsItsTransactionMayCloseTheManager(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for _, end := range []func(*pctx.Manager, context.Context) error{
			(*pctx.Manager).Commit,
			func(m *pctx.Manager, _ context.Context) error { return m.Rollback() },
		} {
			b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
				defer b.manager(r).Close()
				b.depositAndFlush(r)
				b.check(end(b.manager(r), r.Context()))
				w.WriteHeader(http.StatusCreated)
				write(w, "mine")
			})).want(t, 201, "mine")
			b.wantBalance(1)
		}
		equal(t, "log", b.log.String(), "")
	})
}

func TestClosingTheManagerBeforeTheCommitIsNoSuccess(t *testing.T) {
	b := sqliteBank(t)
	b.post(b.plain(func(_ http.ResponseWriter, r *http.Request) {
		defer b.manager(r).Close()
		b.deposit(r)
	})).wantProblem(t, 500)
	b.wantBalance(0)
	b.wantLog("level=ERROR", "leave Close to the middleware")
}

func TestAHandledErrorThatDoomsTheUnitIsALogged500(t *testing.T) {
	for name, finish := range map[string]func(*bank, http.ResponseWriter, *http.Request){
		"return":     func(*bank, http.ResponseWriter, *http.Request) {},
		"reply":      func(_ *bank, w http.ResponseWriter, r *http.Request) { web.Reply(w, r, 200, "done") },
		"own commit": func(b *bank, _ http.ResponseWriter, r *http.Request) { _ = b.manager(r).Commit(r.Context()) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, handled := range []error{pctx.ErrNotFound, web.Errorf(403, "not yours")} {
				b := sqliteBank(t)
				b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
					b.deposit(r)
					_ = b.f.Run(r.Context(), func(context.Context) error { return handled })
					finish(b, w, r)
				})).wantProblem(t, 500)
				b.wantBalance(0)
				b.wantLog("level=ERROR", "can only roll back", handled.Error())
			}
		})
	}
}

func TestALateTransactionLeftOpenIsLoggedIfItWrote(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for _, writes := range []bool{false, true} {
			record(t.Context(), b.plain(func(w http.ResponseWriter, r *http.Request) {
				w.(http.Flusher).Flush()
				b.check(b.manager(r).Begin(pctx.TxOptions{}))
				if b.account(r, 1); writes {
					b.depositAndFlush(r)
				}
			})).want(t, 200, "")
			equal(t, "logged", strings.Contains(b.log.String(), "NOT saved"), writes)
		}
		b.wantBalance(0)
		b.wantLog("level=ERROR", "call Commit")
	})
}
