// Package integration is the conformance suite: what Steward promises, tested on real databases through its public API.
//
// go test runs it on SQLite. STEWARD_DATABASES selects others, as docs/testing.md describes.
//
// A test names one promise and runs once per selected database, each time on an empty database of its own:
//
//	func TestAChangedFieldIsWritten(t *testing.T) {
//		eachDatabase(t, func(t *testing.T, db *testDB) {
//			f := db.factory(pctx.Entity[member]{})         // creates the tables
//			db.seed(f, &member{ID: 1, Name: "ann"})        // commits, then resets db.sent
//			db.run(f, func(ctx context.Context, m *pctx.Manager) {
//				find[member](ctx, t, m, 1).Name = "bea"
//			})
//			db.wantSent(counts{Select: 1, Update: 1})
//			db.wantRows(`SELECT name, version FROM "member"`, "bea|2")
//		})
//	}
//
// harness_test.go holds testDB and the assertions:
//
//   - Factories: factory and factoryWith create the schema; mapOnly leaves that to the test's own DDL.
//   - Units of work: run must commit, try returns the error, and begin leaves the ending to the test.
//   - Plain SQL, committed on a pool of its own: exec, rows, wantRows and scalar. They take ? placeholders and "quoted"
//     names on every database; pick chooses text that differs between them.
//   - Statements: sent is a pctxtest.Recorder that hears every Factory; wantSent checks its counts and resets it.
//   - Databases that differ: is and skipOn, which wants a reason; reopen and dsn for another pool.
//   - Assertions: must, wantErr, wantText, equal, errOf and find.
//
// A test fails if it leaves a connection in use, and the suite fails if it leaves a goroutine. Entities shared between
// files are in entities_test.go; declare others beside or inside their test. A test that needs a server of its own
// starts it with internal/testing/testdocker.
package integration
