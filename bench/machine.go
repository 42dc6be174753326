package main

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
)

var modules = map[string]string{
	"github.com/jackc/pgx/v5": "pgx", "modernc.org/sqlite": "modernc.org/sqlite", "github.com/jmoiron/sqlx": "sqlx",
	"gorm.io/gorm": "GORM", "github.com/uptrace/bun": "bun", "entgo.io/ent": "ent",
}

// describeMachine returns a line on the hardware and a line on the software.
func describeMachine() []string {
	hardware := fmt.Sprintf("%d cores, %s/%s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH)
	if info, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if m := regexp.MustCompile(`model name\s*:(.*)`).FindSubmatch(info); m != nil {
			hardware = strings.TrimSpace(string(m[1])) + ", " + hardware
		}
	}
	software := []string{runtime.Version()}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if name := modules[dep.Path]; name != "" {
				software = append(software, name+" "+dep.Version)
			}
		}
	}
	return []string{hardware, strings.Join(software, ", ")}
}
