package middleware_test

import (
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/middleware"
)

func TestAResponseIsWhatItWouldBeWithoutTheMiddleware(t *testing.T) {
	b := sqliteBank(t)
	for name, h := range map[string]http.HandlerFunc{
		"nothing":      func(http.ResponseWriter, *http.Request) {},
		"only headers": func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("A", "1") },
		"sniffed":      func(w http.ResponseWriter, _ *http.Request) { write(w, "<html>") },
		"string":       func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "text") },
		"empty write":  func(w http.ResponseWriter, _ *http.Request) { write(w, "") },
		"error":        func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusTeapot) },
		"redirect":     func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(300) },
		"long":         func(w http.ResponseWriter, _ *http.Request) { write(w, strings.Repeat("long", 1<<19)) },
		"no body allowed": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(204)
			if _, err := w.Write([]byte("x")); !errors.Is(err, http.ErrBodyNotAllowed) {
				t.Errorf("writing after 204: %v", err)
			}
		},
		"late header": func(w http.ResponseWriter, _ *http.Request) {
			h := w.Header()
			h.Set("A", "early")
			w.WriteHeader(201)
			h.Set("A", "late")
			h.Set("B", "late")
		},
		"suppressed header": func(w http.ResponseWriter, _ *http.Request) {
			w.Header()["Content-Type"] = nil
			write(w, "<html>")
		},
		"trailers": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Trailer", "Checksum")
			write(w, "body")
			w.Header().Set("Checksum", "1")
			w.Header().Set(http.TrailerPrefix+"Undeclared", "2")
		},
		"trailers after a flush": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Trailer", "Checksum")
			w.(http.Flusher).Flush()
			write(w, "body")
			w.Header().Set("Checksum", "1")
		},
		"content": func(w http.ResponseWriter, r *http.Request) {
			http.ServeContent(w, r, "a.txt", time.Time{}, strings.NewReader(strings.Repeat("file", 1<<19)))
		},
	} {
		for _, method := range []string{"GET", "HEAD"} {
			got, want := b.call(outerHeaders(b.plain(h)), method, "/", ""), b.call(outerHeaders(h), method, "/", "")
			got.header.Del("Date")
			want.header.Del("Date")
			if !reflect.DeepEqual(got, want) {
				t.Errorf("%s %s:\n got %.100v\nwant %.100v", method, name, got, want)
			}
		}
	}
	equal(t, "log", b.log.String(), "")
}

func TestEarlyHintsLeaveTheTransactionOpen(t *testing.T) {
	b := sqliteBank(t)
	s := b.serve(b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		w.Header().Set("Link", "</a.css>; rel=preload")
		w.Header().Set("Set-Cookie", "session=1")
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(403)
	}))
	var hints textproto.MIMEHeader
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, h textproto.MIMEHeader) error {
		hints = h
		return nil
	}})
	req, err := http.NewRequestWithContext(ctx, "GET", s.URL, nil)
	must(t, err)
	res, err := s.Client().Do(req)
	must(t, err)
	defer res.Body.Close()

	equal(t, "hinted link", hints.Get("Link"), "</a.css>; rel=preload")
	equal(t, "hinted cookie", hints.Get("Set-Cookie"), "")
	equal(t, "status", res.StatusCode, 403)
	equal(t, "final cookie", res.Header.Get("Set-Cookie"), "session=1")
	b.wantBalance(0)
}

func TestOnlyAByteBeyondTheBufferCommitsEarly(t *testing.T) {
	b := sqliteBank(t)
	committed := 0
	for name, send := range map[string]func(w io.Writer, text string) (int64, error){
		"Write":       func(w io.Writer, text string) (int64, error) { n, err := w.Write([]byte(text)); return int64(n), err },
		"WriteString": func(w io.Writer, text string) (int64, error) { n, err := io.WriteString(w, text); return int64(n), err },
		"ReadFrom": func(w io.Writer, text string) (int64, error) {
			return w.(io.ReaderFrom).ReadFrom(strings.NewReader(text))
		},
	} {
		b.post(b.with(middleware.Options{BufferLimit: 8}, func(w http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			for i, text := range []string{"12345", "678", "", "9ab", "cd"} {
				if n, err := send(w, text); err != nil || n != int64(len(text)) {
					t.Errorf("%s of %q = %d, %v", name, text, n, err)
				}
				if i == 3 {
					committed++
				}
				b.wantBalance(committed)
			}
		})).want(t, 200, "123456789abcd")
	}
}

func TestAnInvalidStatusPanicsBeforeTheCommit(t *testing.T) {
	b := sqliteBank(t)
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
		b.wantBalance(0)
	}()
	record(t.Context(), b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		w.WriteHeader(42)
	}))
}

func TestAResponseIsDeadOnceItsHandlerHasReturned(t *testing.T) {
	b := sqliteBank(t)
	var kept http.ResponseWriter
	w := httptest.NewRecorder()
	b.plain(func(w http.ResponseWriter, _ *http.Request) {
		write(w, "in time")
		kept = w
	}).ServeHTTP(w, httptest.NewRequest("GET", "/", nil))

	kept.Header().Set("Late", "1")
	kept.WriteHeader(500)
	rc := http.NewResponseController(kept)
	_, writeErr := kept.Write([]byte("late"))
	_, readErr := kept.(io.ReaderFrom).ReadFrom(strings.NewReader("late"))
	for _, err := range []error{writeErr, readErr, rc.Flush(), rc.SetReadDeadline(time.Now()), rc.SetWriteDeadline(time.Now()), rc.EnableFullDuplex()} {
		if err == nil || !strings.Contains(err.Error(), "had returned") {
			t.Errorf("got %v, want an error that names the cause", err)
		}
	}
	reply{status: w.Code, body: w.Body.String() + w.Header().Get("Late")}.want(t, 200, "in time")
}

func TestDeadlinesReachTheConnectionAndCommitNothing(t *testing.T) {
	b := sqliteBank(t)
	s := b.serve(b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		rc := http.NewResponseController(w)
		b.check(rc.EnableFullDuplex())
		b.check(rc.SetWriteDeadline(time.Now().Add(patience)))
		b.check(rc.SetReadDeadline(time.Now()))
		if _, err := r.Body.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("reading: got %v, want a timeout", err)
		}
		w.Header().Set("Connection", "close")
		w.WriteHeader(408)
	}))
	body, silent := io.Pipe()
	defer silent.Close()
	res, err := s.Client().Post(s.URL, "text/plain", body)
	must(t, err)
	defer res.Body.Close()
	equal(t, "status", res.StatusCode, 408)
	b.wantBalance(0)
}

func TestUploadedFilesAreRemovedAfterTheRequest(t *testing.T) {
	b := sqliteBank(t)
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	files := func() int {
		entries, err := os.ReadDir(dir)
		must(t, err)
		return len(entries)
	}
	var body strings.Builder
	form := multipart.NewWriter(&body)
	file, err := form.CreateFormFile("file", "a.txt")
	must(t, err)
	write(file, "more than fits in memory")
	must(t, form.Close())
	req := httptest.NewRequest("POST", "/", strings.NewReader(body.String()))
	req.Header.Set("Content-Type", form.FormDataContentType())

	b.plain(func(_ http.ResponseWriter, r *http.Request) {
		must(t, r.ParseMultipartForm(1))
		equal(t, "files during the request", files(), 1)
	}).ServeHTTP(httptest.NewRecorder(), req)
	equal(t, "files afterwards", files(), 0)
}
