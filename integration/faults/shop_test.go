package faults

import (
	"bytes"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

func buildShop(t *testing.T) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "shop")
	output(t, exec.Command("go", "build", "-C", root, "-o", binary, "./sample-app"))
	return binary
}

// shop is one instance, which keeps its address when it is started again.
type shop struct {
	t                 *testing.T
	binary, dsn, addr string
	log               *os.File
	process           *exec.Cmd
}

// startShops starts an instance for each DSN at the same moment, so that they race to migrate.
func startShops(t *testing.T, password string, dsns ...string) (shops []*shop, urls []string) {
	t.Helper()
	binary := buildShop(t)
	for _, dsn := range dsns {
		log, err := os.Create(filepath.Join(t.TempDir(), "shop.log"))
		must(t, err)
		s := &shop{t: t, binary: binary, dsn: dsn, addr: "127.0.0.1:" + freePort(t), log: log}
		s.start()
		t.Cleanup(func() {
			s.kill()
			s.reviewLog(password)
		})
		shops, urls = append(shops, s), append(urls, "http://"+s.addr)
	}
	for _, url := range urls {
		awaitHealth(t, url)
	}
	return shops, urls
}

func (s *shop) start() {
	s.process = exec.Command(s.binary, "-addr", s.addr)
	s.process.Env = []string{"DATABASE_URL=" + s.dsn}
	s.process.Stdout, s.process.Stderr = s.log, s.log
	must(s.t, s.process.Start())
}

// kill sends SIGKILL.
func (s *shop) kill() {
	_ = s.process.Process.Kill() // it may have ended already, which the test notices by its silence
	_ = s.process.Wait()
}

// restart kills the shop and starts it again, and again if it finds no database to start on.
func (s *shop) restart() {
	var started time.Time
	eventually(s.t, "the shop to start again", func() error {
		if time.Since(started) > 10*time.Second {
			s.kill()
			s.start()
			started = time.Now()
		}
		return expect(s.t, "http://"+s.addr+"/healthz", http.StatusOK)
	})
}

func (s *shop) reviewLog(password string) {
	must(s.t, s.log.Close())
	text, err := os.ReadFile(s.log.Name())
	must(s.t, err)
	for what, mark := range map[string]string{"the password": password, "a panic": "panic"} {
		if bytes.Contains(text, []byte(mark)) {
			s.t.Errorf("the log of the shop at %s holds %s", s.addr, what)
		}
	}
	if !s.t.Failed() {
		return
	}
	shown := 0
	for line := range bytes.Lines(text) {
		// Each 503 is a warning, and there are thousands.
		if !bytes.Contains(line, []byte("level=WARN")) && shown < 60 {
			shown++
			s.t.Logf("%s: %s", s.addr, bytes.TrimSpace(line))
		}
	}
}

func awaitHealth(t *testing.T, url string) {
	t.Helper()
	eventually(t, url+" to be healthy", func() error { return expect(t, url+"/healthz", http.StatusOK) })
}
