//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
)

// process is the installed program, running in a folder that has none of the source.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func launch(t *testing.T, binary, dir, databaseURL string, args ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: exec.Command(binary, args...), log: filepath.Join(t.TempDir(), "output"), exited: make(chan struct{})}
	out, err := os.Create(p.log)
	must(t, err)
	defer out.Close()
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = dir, append(os.Environ(), "DATABASE_URL="+databaseURL), out, out
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // wantExit reads the code
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill() // it may have ended
		<-p.exited
	})
	return p
}

func (p *process) output() string {
	text, err := os.ReadFile(p.log)
	must(p.t, err)
	return string(text)
}

// await returns the first group of pattern, once the output matches it.
func (p *process) await(pattern string) string {
	p.t.Helper()
	for deadline, ended := time.Now().Add(time.Minute), false; ; {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(p.output()); match != nil {
			return match[1]
		}
		if ended || time.Now().After(deadline) {
			p.t.Fatalf("the output lacks %s:\n%s", pattern, p.output())
		}
		select {
		case <-p.exited:
			ended = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (p *process) client() *client {
	p.t.Helper()
	return newClient(p.t, p.await(`listening on (http://\S+)`))
}

func (p *process) wantExit(code int) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(time.Minute):
		p.t.Fatalf("it is still running:\n%s", p.output())
	}
	if got := p.cmd.ProcessState.ExitCode(); got != code {
		p.t.Errorf("exit code %d, want %d:\n%s", got, code, p.output())
	}
}

func (p *process) stop() {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.wantExit(0)
}

func TestTheInstalledProgram(t *testing.T) {
	bin := t.TempDir()
	install := exec.Command("go", "install", "-buildvcs=false", ".")
	install.Env = append(os.Environ(), "GOBIN="+bin)
	if out, err := install.CombinedOutput(); err != nil {
		t.Fatalf("go install: %v\n%s", err, out)
	}
	binary := filepath.Join(bin, "sample-app")
	const anyPort = "-addr=127.0.0.1:0"

	t.Run("KeepsItsDataInAFileAndAddsTheDemoOnce", func(t *testing.T) {
		dir := t.TempDir()
		first := launch(t, binary, dir, "", anyPort, "-demo")
		c := first.client()
		first.await(`(no login)`)
		c.do("GET /healthz", "").want(200)
		c.do("POST "+first.await(`curl http://[^/]+(\S+)`), first.await(`-d '(.*)'`)).want(201)
		first.stop()
		_, err := os.Stat(filepath.Join(dir, "shop.db"))
		must(t, err)

		c = launch(t, binary, dir, "", anyPort, "-demo").client()
		equal(t, "rows", []int{c.count("/api/members"), c.count("/api/items"), c.count("/api/orders")}, []int{4, 4, 2})
	})

	t.Run("ShowsACheckoutInTheInspectorOnlyWhenAsked", func(t *testing.T) {
		visit := func(args ...string) (int, string) {
			c := launch(t, binary, t.TempDir(), "", append(args, anyPort, "-demo")...).client()
			timing := c.order(1, 1, 2).want(201).header.Get("Server-Timing")
			res, err := c.http.Get(c.url + "/_inspect")
			must(t, err)
			defer res.Body.Close()
			page, err := io.ReadAll(res.Body)
			must(t, err)
			return res.StatusCode, timing + string(page)
		}
		status, _ := visit()
		equal(t, "the status without -inspect", status, 404)
		_, seen := visit("-inspect")
		for _, want := range []string{"db;dur=", "POST /api/orders", ">sample-app/checkout.go:", "Stock <del>98</del> → <ins>96</ins>"} {
			if !strings.Contains(seen, want) {
				t.Errorf("the header and the page lack %q", want)
			}
		}
	})

	t.Run("StartsTogetherWithOthersOnAnEmptyDatabase", func(t *testing.T) {
		testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
			dsn := kind.DSN(t)
			processes := []*process{launch(t, binary, t.TempDir(), dsn, anyPort, "-demo")}
			for range 3 {
				processes = append(processes, launch(t, binary, t.TempDir(), "unused://", anyPort, "-demo", "-db", dsn))
			}
			var clients []*client
			for _, p := range processes {
				clients = append(clients, p.client())
			}
			c := clients[0]
			equal(t, "rows", []int{c.count("/api/members"), c.count("/api/items"), c.count("/api/orders")}, []int{3, 4, 2})

			member, item := c.addMember(), c.addItem(100, 30)
			statuses := race(16, 5, func(client, _ int) reply { return clients[client%4].order(member, item, 1) })
			equal(t, "statuses", statuses, map[int]int{201: 30, 409: 50})
			c.wantStock(item, 0)

			for i, p := range processes {
				clients[i].http.CloseIdleConnections()
				p.stop()
				if u, err := url.Parse(dsn); err == nil {
					if password, ok := u.User.Password(); ok && strings.Contains(p.output(), password) {
						t.Errorf("the output holds the password:\n%s", p.output())
					}
				}
			}
		})
	})

	t.Run("FinishesARequestInProgressBeforeItStops", func(t *testing.T) {
		p := launch(t, binary, t.TempDir(), "", anyPort)
		conn, err := net.Dial("tcp", p.await(`listening on http://(\S+)`))
		must(t, err)
		defer conn.Close()
		const body = `{"name":"Ada"}`
		fmt.Fprintf(conn, "POST /api/members HTTP/1.1\r\nHost: shop\r\nContent-Type: application/json\r\n"+
			"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body))
		replies := bufio.NewReader(conn)
		wantStatus := func(status int) {
			res, err := http.ReadResponse(replies, nil)
			must(t, err)
			defer res.Body.Close()
			equal(t, "status", res.StatusCode, status)
		}
		wantStatus(100)
		must(t, p.cmd.Process.Signal(os.Interrupt))
		p.await(`(shutting down)`)
		_, err = io.WriteString(conn, body)
		must(t, err)
		wantStatus(201)
		p.wantExit(0)
	})

	t.Run("SaysWhyItCannotStartAndHidesThePassword", func(t *testing.T) {
		// This listener takes up a port, and hangs up on whoever takes it for a database.
		rude, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		defer rude.Close()
		go func() {
			for conn, err := rude.Accept(); err == nil; conn, err = rude.Accept() {
				conn.Close()
			}
		}()
		addr := rude.Addr().String()
		for _, c := range []struct {
			env, arg, says string
			code           int
		}{
			{"postgres://shop:hunter2@" + addr + "/shop", anyPort, "postgres", 1},
			{"mysql://shop:hunter2@" + addr + "/shop", anyPort, "mysql", 1},
			{"postgres://shop:hunter2%zz@" + addr + "/shop", anyPort, "postgres", 1},
			{"mysql://shop:hunter2%zz@" + addr + "/shop", anyPort, "mysql", 1},
			{"redis://shop:hunter2@" + addr, anyPort, "unknown kind of URL", 1},
			{"user=shop password=hunter2", anyPort, "names a server", 1},
			{"missing/shop.db", anyPort, "does not exist", 1},
			{"", "-addr=" + addr, "-addr", 1},
			{"", "postgres://shop:hunter2@" + addr, "-db", 2},
			{"postgres://shop:hunter2@" + addr, "-help", "DATABASE_URL", 0},
		} {
			p := launch(t, binary, t.TempDir(), c.env, c.arg)
			p.wantExit(c.code)
			if out := p.output(); strings.Contains(out, "hunter2") || !strings.Contains(out, c.says) {
				t.Errorf("with %q and %q, want %q and no password in:\n%s", c.env, c.arg, c.says, out)
			}
		}
	})
}
