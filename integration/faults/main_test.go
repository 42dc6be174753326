package faults

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"
)

// scale is how much a run does.
type scale struct {
	full         bool
	orders       int64 // acknowledged on PostgreSQL, at least
	rounds       int   // of every kind of fault
	galeraOrders int64

	// On Patroni. The faults include the failovers and the partitions, and no fault is counted as both.
	faults, failovers, partitions int
}

func chosenScale(t *testing.T) scale {
	t.Helper()
	switch form := os.Getenv("STEWARD_FAULTS"); form {
	case "":
		t.Skip("slow, and needs Docker: set STEWARD_FAULTS to short or full")
	case "short":
		return scale{orders: 1000, rounds: 2, galeraOrders: 600,
			faults: count(t, "STEWARD_FAULT_COUNT", 20), failovers: count(t, "STEWARD_FAILOVERS", 1), partitions: count(t, "STEWARD_PARTITIONS", 1)}
	case "full":
		return scale{full: true, orders: 10_000, rounds: 20, galeraOrders: 5000,
			faults: count(t, "STEWARD_FAULT_COUNT", 1000), failovers: count(t, "STEWARD_FAILOVERS", 50), partitions: count(t, "STEWARD_PARTITIONS", 20)}
	default:
		t.Fatalf("STEWARD_FAULTS is %q; set it to short or full", form)
	}
	return scale{}
}

// count returns the number in a variable, if that is set.
func count(t *testing.T, variable string, otherwise int) int {
	t.Helper()
	text := os.Getenv(variable)
	if text == "" {
		return otherwise
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		t.Fatalf("%s is %q; set it to a count", variable, text)
	}
	return n
}

// root is the module's folder.
const root = "../.."

// patience is how long anything may take to start or recover, on a busy machine.
const patience = 2 * time.Minute

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits until check returns nil.
func eventually(t *testing.T, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s: %v", patience, what, err)
		}
	}
}

func atLeast(got, want int64) error {
	if got < want {
		return fmt.Errorf("%d of %d", got, want)
	}
	return nil
}

// output runs a command that must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	return output(t, exec.Command("docker", args...))
}

// freePort returns a port below the ephemeral range, so that nothing else is given it while its server is down.
func freePort(t *testing.T) string {
	t.Helper()
	for range 100 {
		port := strconv.Itoa(20_000 + rand.N(10_000))
		if listener, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			must(t, listener.Close())
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}
