package main

import (
	"io"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
)

func TestAReplicaNeedsPostgreSQL(t *testing.T) {
	cfg := config{addr: "127.0.0.1:0", dsn: filepath.Join(t.TempDir(), "shop.db"), replica: "postgres://shop:hunter2@127.0.0.1:1/shop"}
	err := run(t.Context(), cfg, io.Discard, slog.New(slog.DiscardHandler))
	if err == nil || !strings.Contains(err.Error(), "only with PostgreSQL") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v, want a refusal without the password", err)
	}
}
