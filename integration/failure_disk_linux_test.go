package integration

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/moby/moby/api/types/container"
	"github.com/testcontainers/testcontainers-go"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
)

// fillDisk commits pairs of rows until that fails, and checks that just the acknowledged pairs are there.
func fillDisk(db *testDB, f *pctx.Factory, words ...string) {
	t := db.t
	t.Helper()
	var acknowledged int64
	err := wantDiscreet(t, func() error {
		for ; acknowledged < 10_000; acknowledged++ {
			if err := savePair(db, f, acknowledged+1); err != nil {
				return err
			}
		}
		return nil
	}, words...)
	if acknowledged == 0 || errors.Is(err, pctx.ErrCommitUnknown) || errors.Is(err, pctx.ErrRetryable) {
		t.Errorf("after %d commits: %v", acknowledged, err)
	}
	equal(t, "members", scalar[int64](db, `SELECT count(*) FROM "member"`), acknowledged)
	equal(t, "memos", scalar[int64](db, `SELECT count(*) FROM "memo"`), acknowledged)
	db.run(f, func(ctx context.Context, m *pctx.Manager) { find[memo](ctx, t, m, acknowledged) })
}

func savePair(db *testDB, f *pctx.Factory, id int64) error {
	var incompressible strings.Builder
	for incompressible.Len() < 50_000 {
		incompressible.WriteString(rand.Text())
	}
	return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
		return errors.Join(m.Persist(ctx, &member{ID: id}), m.Persist(ctx, &memo{ID: id, Body: incompressible.String()}))
	})
}

func TestAFullDiskUnderSQLiteIsAClearErrorAndLosesNothing(t *testing.T) {
	onSQLite.Need(t)
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=2m"); err != nil {
		t.Skipf("needs the right to mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { must(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	ballast := filepath.Join(disk, "ballast")
	must(t, os.WriteFile(ballast, make([]byte, 1<<20), 0o600))

	db := openTestDB(t, onSQLite, filepath.Join(disk, "test.db"))
	f := db.factory(pctx.Entity[member]{}, pctx.Entity[memo]{})
	fillDisk(db, f, "disk is full")
	must(t, os.Remove(ballast))
	must(t, savePair(db, f, 1_000_000))
	db.wantRows(`PRAGMA integrity_check`, "ok")
}

func TestAFullDiskUnderPostgreSQLIsAClearErrorAndLosesNothing(t *testing.T) {
	onPostgres.Need(t)
	// The tables get a disk of their own. With no room for its log, the server would stop.
	server := startPrimary(t, testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
		host.Tmpfs = map[string]string{"/small": "size=4m,mode=1777"}
	}))
	server.shell(`install -d -o postgres /small/tables && head -c 2m /dev/zero >/small/ballast`)
	openTestDB(t, onPostgres, server.dsn).exec(`CREATE TABLESPACE small LOCATION '/small/tables'`)

	db := openTestDB(t, onPostgres, server.dsn+"&default_tablespace=small")
	f := db.factory(pctx.Entity[member]{}, pctx.Entity[memo]{})
	fillDisk(db, f, "No space left on device")
	server.shell(`rm /small/ballast`)
	must(t, savePair(db, f, 1_000_000))
}

func TestAReadOnlySQLiteFileIsReadAndRefusesWrites(t *testing.T) {
	onSQLite.Need(t)
	for name, c := range map[string]struct {
		options string
		folder  os.FileMode
	}{
		"in a folder that can be written": {"", 0o777},
		"with a rollback journal":         {"?_pragma=journal_mode(DELETE)", 0o555},
		"in a read-only folder":           {"", 0o555},
	} {
		t.Run(name, func(t *testing.T) {
			folder := t.TempDir()
			path := filepath.Join(folder, "test.db")
			t.Run("filled", func(t *testing.T) {
				db := openTestDB(t, onSQLite, path+c.options)
				db.seed(db.factory(pctx.Entity[member]{}), &member{ID: 1, Name: "ann"})
			})
			must(t, errors.Join(os.Chmod(path, 0o444), os.Chmod(folder, c.folder), os.Chmod(filepath.Dir(folder), 0o755)))
			defer os.Chmod(folder, 0o700) //nolint:errcheck // TempDir reports what it cannot remove
			defer obeyPermissions(t)()

			if c.options == "" && c.folder == 0o555 {
				// Even a reader of a file in WAL mode must create files beside it.
				_ = wantDiscreet(t, func() error { return errOf(sqlite.Open(path)) }, path, "folder", "immutable=1")
				path = "file:" + path + "?immutable=1"
			}
			db := openTestDB(t, onSQLite, path)
			f := db.mapOnly(pctx.Config{}, pctx.Entity[member]{})
			err := wantDiscreet(t, func() error {
				return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
					find[member](ctx, t, m, 1).Name = "bea"
					return nil
				})
			}, "file", "read-only")
			wantErr(t, err, pctx.ErrReadOnly)
			db.wantRows(`SELECT name FROM "member"`, "ann")
		})
	}
}

// obeyPermissions makes the files that this goroutine opens subject to their modes even if the tests run as root.
func obeyPermissions(t *testing.T) (undo func()) {
	if os.Geteuid() != 0 {
		return func() {}
	}
	const nobody = 65534
	runtime.LockOSThread()
	must(t, syscall.Setfsuid(nobody))
	return func() {
		must(t, syscall.Setfsuid(0))
		runtime.UnlockOSThread()
	}
}
