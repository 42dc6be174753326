package main

import (
	"fmt"
	"os"
	"os/exec"
	"slices"

	"github.com/steward/steward/bench/internal/peer"
)

const benchPackage = "github.com/steward/steward/bench"

// missingEnt reports whether l is ent, in a build that lacks ent's generated client.
func missingEnt(l peer.Library) bool { return l.Name == "ent" && !peer.HasEnt }

// needsEnt reports whether the run would time ent, which this build cannot.
func (o options) needsEnt() bool {
	return o.profile == "" && len(o.workloads) > 0 && slices.ContainsFunc(o.libraries, missingEnt)
}

// rerunWithEnt generates ent's client, and hands the arguments to a build of this command that includes it.
func rerunWithEnt(args []string) error {
	fmt.Fprintln(os.Stderr, "generating ent's client, and building the benchmark with it")
	if err := goCommand("generate", benchPackage+"/internal/ent"); err != nil {
		return fmt.Errorf("generating ent's client: %w; run the command in bench/, or leave ent out of -peers", err)
	}
	return goCommand(append([]string{"run", "-tags", "ent", benchPackage}, args...)...)
}

// goCommand takes no context: Ctrl-C reaches the command by itself, and it then needs time to drop its database.
func goCommand(args ...string) error {
	cmd := exec.Command("go", args...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return cmd.Run()
}
