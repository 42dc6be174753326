// Package testdocker starts containers for tests through testcontainers. With a local daemon, and unless the
// environment says otherwise, they are published and reached on 127.0.0.1 alone and need no reaper.
package testdocker

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"sync"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/network"
	"github.com/testcontainers/testcontainers-go"
)

var setUp = sync.OnceValues(func() (settings, error) {
	s := decide(os.Getenv, propertiesFile())
	for name, value := range s.env {
		if err := os.Setenv(name, value); err != nil {
			return s, err
		}
	}
	return s, nil
})

// SetUp prepares the environment of testcontainers. [Start] calls it; call it before any other use of testcontainers,
// such as making a network.
func SetUp() error {
	_, err := setUp()
	return err
}

// Container is a running container.
type Container struct {
	*testcontainers.DockerContainer
	// Addr is the host and port at which its port was published when it started.
	Addr string

	dismiss func()
}

// Start runs image with one port, such as "5432/tcp", published. If it fails, it leaves nothing behind.
func Start(ctx context.Context, image, port string, opts ...testcontainers.ContainerCustomizer) (*Container, error) {
	s, err := setUp()
	if err != nil {
		return nil, err
	}
	published, err := network.ParsePort(port)
	if err != nil {
		return nil, err
	}
	c := &Container{dismiss: func() {}}
	all := []testcontainers.ContainerCustomizer{
		testcontainers.WithExposedPorts(port),
		testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
			if s.loopback {
				host.PortBindings = network.PortMap{published: {{HostIP: netip.MustParseAddr(loopback)}}}
			}
		}),
		testcontainers.WithAdditionalLifecycleHooks(testcontainers.ContainerLifecycleHooks{
			PostCreates: []testcontainers.ContainerHook{func(_ context.Context, made testcontainers.Container) error {
				c.dismiss = watch(s.daemon, made.GetContainerID())
				return nil
			}},
		}),
	}
	c.DockerContainer, err = testcontainers.Run(ctx, image, append(all, opts...)...)
	if err == nil {
		c.Addr, err = c.PortEndpoint(ctx, port, "")
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting %s: %w", image, err), c.Remove())
	}
	return c, nil
}

// Remove kills the container and removes it with its volumes. A second call does nothing.
func (c *Container) Remove() error {
	defer c.dismiss()
	c.dismiss = func() {}
	return testcontainers.TerminateContainer(c.DockerContainer, testcontainers.StopTimeout(0))
}

// watch stands in for the reaper: if this process dies before dismiss is called, by a panic, a timeout or a signal, a
// shell sees its input close and removes the container. Without a shell or the docker command, it does nothing.
func watch(daemon, id string) (dismiss func()) {
	cmd := exec.Command("sh", "-c", `trap '' HUP INT TERM; read -r _ || docker rm --force --volumes "$1"`, "sh", id)
	if daemon != "" {
		cmd.Env = append(os.Environ(), "DOCKER_HOST="+daemon)
	}
	input, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return func() {}
	}
	return func() {
		_, _ = fmt.Fprintln(input)
		_ = cmd.Wait()
	}
}
