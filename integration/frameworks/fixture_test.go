package frameworks

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

type note struct {
	ID   int64  `db:"id,pk,auto"`
	Text string `db:"text,unique"`
}

type store struct {
	t     *testing.T
	db    *pctx.Database
	f     *pctx.Factory
	notes *repo.Repository[note, int64]
}

func newStore(t *testing.T) store {
	db := pctxtest.SQLite(t)
	f := pctxtest.Factory(t, db, pctx.Config{}, pctx.Entity[note]{})
	return store{t, db, f, repo.MustNew[note, int64](f)}
}

var errRefused = errors.New("refused")

// add persists a note, and then fails if its text is "bad".
func (s store) add(ctx context.Context, text string) error {
	if err := s.notes.Persist(ctx, &note{Text: text}); err != nil || text != "bad" {
		return err
	}
	return errRefused
}

func (s store) wantOnlyTheGoodNote() {
	s.t.Helper()
	var texts []string
	if err := s.db.DB().Select(&texts, "SELECT text FROM note"); err != nil || len(texts) != 1 || texts[0] != "good" {
		s.t.Errorf("the notes are %q, %v; want only the good one", texts, err)
	}
}

func (s store) serve(h http.Handler) *httptest.Server {
	server := httptest.NewUnstartedServer(h)
	server.EnableHTTP2 = true
	server.StartTLS()
	s.t.Cleanup(server.Close)
	return server
}

func (s store) post(server *httptest.Server, path string, status int) (body string) {
	s.t.Helper()
	res, err := server.Client().Post(server.URL+path, "", nil)
	if err != nil {
		s.t.Fatal(err)
	}
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	if err != nil || res.StatusCode != status {
		s.t.Errorf("POST %s: got %d %q, %v; want %d", path, res.StatusCode, text, err, status)
	}
	return string(text)
}

// check posts a note that is refused, one that is good, and the good one again, which fails at the commit.
func (s store) check(h http.Handler, prefix string, refusal int) {
	s.t.Helper()
	server := s.serve(h)
	s.post(server, prefix+"/bad", refusal)
	s.post(server, prefix+"/good", http.StatusCreated)
	s.post(server, prefix+"/good", http.StatusConflict)
	s.wantOnlyTheGoodNote()
}
