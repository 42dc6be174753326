package testdocker

import (
	"cmp"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"

	"github.com/magiconair/properties"
)

const (
	hostOverride = "TESTCONTAINERS_HOST_OVERRIDE"
	ryukDisabled = "TESTCONTAINERS_RYUK_DISABLED"
	loopback     = "127.0.0.1"
)

// settings says how to use the Docker daemon.
type settings struct {
	daemon   string            // its address; empty for the default socket
	env      map[string]string // variables to set for testcontainers
	loopback bool              // containers are reached, and so published, on loopback alone
}

// decide leaves alone whatever the user has set. Otherwise, for a local daemon, it overrides two habits of
// testcontainers: when it runs in a container itself it dials the default gateway, which may be anybody's machine, and
// its reaper needs an image to be pulled and listens on every interface.
func decide(getenv func(string) string, file map[string]string) settings {
	s := settings{
		daemon: cmp.Or(file["tc.host"], getenv("DOCKER_HOST"), file["docker.host"]),
		env:    map[string]string{},
	}
	host := getenv(hostOverride)
	if isLocal(s.daemon) {
		if host == "" {
			host = loopback
			s.env[hostOverride] = loopback
		}
		if getenv(ryukDisabled) == "" && file["ryuk.disabled"] == "" {
			s.env[ryukDisabled] = "true"
		}
	}
	s.loopback = isLoopback(host)
	return s
}

func isLocal(daemon string) bool {
	u, err := url.Parse(daemon)
	return daemon == "" || err == nil && (u.Scheme == "unix" || u.Scheme == "npipe" || isLoopback(u.Hostname()))
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}

// propertiesFile reads testcontainers' settings without asking testcontainers, which reads its environment only once.
func propertiesFile() map[string]string {
	home, err := os.UserHomeDir()
	if err != nil {
		return nil
	}
	file, err := properties.LoadFile(filepath.Join(home, ".testcontainers.properties"), properties.UTF8)
	if err != nil {
		return nil
	}
	return file.Map()
}
