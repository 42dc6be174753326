package testserver

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// launcher is run as a program, not imported. "go mod tidy" follows the test imports of each package that an application
// uses, so an import here would put Docker's modules into the go.sum of everyone who uses middleware.
const launcher = "github.com/steward/steward/internal/testing/testserver/launcher"

// launch starts a server in Docker. It lasts until remove is called or this process ends.
func launch(kind Kind) (dsn string, remove func() error, err error) {
	cmd := exec.Command("go", "run", launcher, string(kind))
	cmd.Stderr = os.Stderr
	input, err := cmd.StdinPipe()
	if err != nil {
		return "", nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return "", nil, err
	}
	if err := cmd.Start(); err != nil {
		return "", nil, err
	}
	remove = func() error { return errors.Join(input.Close(), cmd.Wait()) }
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		return "", nil, fmt.Errorf("the launcher started no server, for the reason that it printed above: %w", remove())
	}
	return strings.TrimSpace(line), remove, nil
}
