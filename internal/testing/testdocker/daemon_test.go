package testdocker

import (
	"maps"
	"testing"
)

func TestOnlyALocalDaemonGetsDefaultsAndTheUserOverridesThem(t *testing.T) {
	type vars = map[string]string
	both := vars{hostOverride: "127.0.0.1", ryukDisabled: "true"}
	for name, c := range map[string]struct {
		env, file, want vars
		loopback        bool
	}{
		"nothing set":        {want: both, loopback: true},
		"unix socket":        {env: vars{"DOCKER_HOST": "unix:///run/user/1/docker.sock"}, want: both, loopback: true},
		"TCP on loopback":    {env: vars{"DOCKER_HOST": "tcp://localhost:2375"}, want: both, loopback: true},
		"remote daemon":      {env: vars{"DOCKER_HOST": "tcp://docker.example:2375"}},
		"remote in the file": {file: vars{"tc.host": "tcp://docker.example:2375"}},
		"another host":       {env: vars{hostOverride: "host.example"}, want: vars{ryukDisabled: "true"}},
		"reaper wanted":      {env: vars{ryukDisabled: "false"}, want: vars{hostOverride: "127.0.0.1"}, loopback: true},
		"reaper in the file": {file: vars{"ryuk.disabled": "false"}, want: vars{hostOverride: "127.0.0.1"}, loopback: true},
	} {
		got := decide(func(name string) string { return c.env[name] }, c.file)
		if !maps.Equal(got.env, c.want) || got.loopback != c.loopback {
			t.Errorf("%s: sets %v, loopback %t; want %v, %t", name, got.env, got.loopback, c.want, c.loopback)
		}
	}
}
