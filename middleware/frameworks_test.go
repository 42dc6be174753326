package middleware_test

import (
	"context"
	"net/http"
	"testing"
)

// gRPC and gRPC-Web report a failure as 200, with a Grpc-Status in the trailers or in the headers.
func TestAFailedGRPCCallDoesNotCommit(t *testing.T) {
	for name, report := range map[string]func(w http.ResponseWriter, status string){
		"header":  func(w http.ResponseWriter, status string) { w.Header().Set("Grpc-Status", status) },
		"trailer": func(w http.ResponseWriter, status string) { w.Header().Set(http.TrailerPrefix+"Grpc-Status", status) },
		"declared trailer": func(w http.ResponseWriter, status string) {
			w.Header().Set("Trailer", "Grpc-Status")
			write(w, "message")
			w.Header().Set("Grpc-Status", status)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := sqliteBank(t)
			for _, c := range []struct {
				status  string
				balance int
			}{{"9", 0}, {"0", 1}} {
				got := b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
					b.depositAndFlush(r)
					report(w, c.status)
					w.(http.Flusher).Flush()
				}))
				equal(t, "HTTP status", got.status, 200)
				equal(t, "gRPC status", got.header.Get("Grpc-Status") == c.status || got.trailer.Get("Grpc-Status") == c.status, true)
				b.wantBalance(c.balance)
			}
		})
	}
}

func TestTheWriterTellsWhenTheClientHasGone(t *testing.T) {
	b := sqliteBank(t)
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	record(ctx, b.plain(func(w http.ResponseWriter, _ *http.Request) {
		gone := w.(interface{ CloseNotify() <-chan bool }).CloseNotify()
		equal(t, "notices while the client is there", len(gone), 0)
		hangUp()
		await(t, gone)
	}))
}
