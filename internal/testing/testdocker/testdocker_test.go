package testdocker_test

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/testcontainers/testcontainers-go"

	"github.com/steward/steward/internal/testing/testdocker"
)

// startIdle starts an image that has a volume.
func startIdle(t *testing.T) *testdocker.Container {
	if !strings.Contains(os.Getenv("STEWARD_DATABASES"), "postgres") || os.Getenv("STEWARD_POSTGRES_DSN") != "" {
		t.Skip("needs Docker: select postgres in STEWARD_DATABASES and give it no DSN")
	}
	c, err := testdocker.Start(t.Context(), cmp.Or(os.Getenv("POSTGRES_IMAGE"), "postgres:15"), "5432/tcp",
		testcontainers.WithEntrypoint("sleep"), testcontainers.WithCmd("120"))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func exists(kind, name string) bool {
	return exec.Command("docker", kind, "inspect", name).Run() == nil
}

func TestAContainerIsOnLoopbackAndLeavesNothing(t *testing.T) {
	c := startIdle(t)
	defer func() { _ = c.Remove() }()
	info, err := c.Inspect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var bound []string
	for _, bindings := range info.NetworkSettings.Ports {
		for _, b := range bindings {
			bound = append(bound, b.HostIP.String()+":"+b.HostPort)
		}
	}
	if len(bound) != 1 || bound[0] != c.Addr || !strings.HasPrefix(c.Addr, "127.0.0.1:") {
		t.Errorf("published on %v and reached at %s, want one address on 127.0.0.1", bound, c.Addr)
	}
	volume := info.Mounts[0].Name
	if !exists("container", info.ID) || !exists("volume", volume) {
		t.Fatal("docker does not show the container and its volume")
	}
	if err := c.Remove(); err != nil {
		t.Fatal(err)
	}
	if exists("container", info.ID) || exists("volume", volume) {
		t.Error("the container or its volume is still there")
	}
}

func TestAContainerIsRemovedWhenItsProcessDies(t *testing.T) {
	const child = "STEWARD_DYING_TEST"
	if os.Getenv(child) != "" {
		fmt.Print(startIdle(t).GetContainerID())
		os.Exit(3)
	}
	cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), child+"=1")
	id, err := cmd.Output()
	if err == nil {
		t.Skip("needs Docker: select postgres in STEWARD_DATABASES and give it no DSN")
	} else if cmd.ProcessState.ExitCode() != 3 {
		t.Fatalf("%v: %s", err, id)
	}
	for deadline := time.Now().Add(30 * time.Second); exists("container", string(id)); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("container %s is still there", id)
		}
	}
}
