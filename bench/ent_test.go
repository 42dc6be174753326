package main

import (
	"strings"
	"testing"

	"github.com/steward/steward/bench/internal/peer"
)

func TestEntIsGeneratedOnlyForARunThatTimesIt(t *testing.T) {
	for args, timed := range map[string]bool{
		"":                         true,
		"-peers ent":               true,
		"-peers sqlx,gorm":         false,
		"-workloads http,tracking": false,
		"-cpuprofile cpu.prof":     false,
	} {
		opts, err := parseFlags(strings.Fields(args))
		must(t, err)
		if got, want := opts.needsEnt(), timed && !peer.HasEnt; got != want {
			t.Errorf("%q: needs ent is %v, want %v", args, got, want)
		}
	}
}
