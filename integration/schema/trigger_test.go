package schema

import (
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

// trigger makes a row trigger with one statement.
func (db *testDB) trigger(name, event, statement string) {
	db.Helper()
	if db.kind == onPostgres {
		db.exec(`CREATE FUNCTION ` + name + `() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ` + statement + `; RETURN NEW; END $$`)
	}
	body := "BEGIN " + statement + "; END"
	db.exec(`CREATE TRIGGER ` + name + ` ` + event + ` FOR EACH ROW ` + db.pick(body, "EXECUTE FUNCTION "+name+"()", body))
}

func TestACounterThatAnotherTablesTriggerKeepsIsAWarningUntilItIsSafe(t *testing.T) {
	type (
		reply struct {
			ID      int64 `db:"id,pk,auto"`
			TopicID int64
		}
		plain struct {
			ID      int64 `db:"id,pk"`
			Title   string
			Replies int64
		}
		tagged struct {
			ID      int64 `db:"id,pk"`
			Title   string
			Replies int64 `db:"replies,generated"`
		}
	)
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE topic (id BIGINT PRIMARY KEY, title TEXT NOT NULL, replies BIGINT NOT NULL DEFAULT 0)`,
			`CREATE TABLE reply (id {id}, topic_id BIGINT NOT NULL)`, `INSERT INTO topic VALUES (1, 'a', 0)`)
		db.trigger("counted", "AFTER INSERT ON reply", `UPDATE topic SET replies = replies + 1 WHERE id = NEW.topic_id AND title = title`)
		replyAndRename := func(f *pctx.Factory, title func(unit) *string, count string) {
			db.run(f, func(u unit) {
				held := title(u)
				u.persist(&reply{TopicID: 1})
				db.must(u.Flush(u.ctx))
				*held += "!"
			})
			db.wantRows(`SELECT replies FROM topic`, count)
		}
		plainTitle := func(u unit) *string { return &find[plain](u, 1).Title }

		f := db.mapped(pctx.Entity[plain]{Table: "topic"}, pctx.Entity[reply]{})
		db.wantFindings(f, "warning trigger topic.replies [generated]")
		db.must(f.ValidateSchema(db.Context()))
		replyAndRename(f, plainTitle, "0")

		f = db.mapped(pctx.Entity[plain]{Table: "topic", DynamicUpdate: true}, pctx.Entity[reply]{})
		db.wantFindings(f, "advice trigger topic.replies [generated]")
		replyAndRename(f, plainTitle, "1")

		f = db.mapped(pctx.Entity[tagged]{Table: "topic"}, pctx.Entity[reply]{})
		db.wantFindings(f)
		replyAndRename(f, func(u unit) *string { return &find[tagged](u, 1).Title }, "2")
	})
}

func TestAStampThatTheDatabaseSetsIsAWarningUntilItIsTaggedGenerated(t *testing.T) {
	type (
		plain struct {
			ID      int64 `db:"id,pk"`
			Body    string
			Touched time.Time
		}
		tagged struct {
			ID      int64 `db:"id,pk"`
			Body    string
			Touched time.Time `db:"touched,generated"`
		}
	)
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE memo (id BIGINT PRIMARY KEY, body TEXT NOT NULL, touched {time} NOT NULL DEFAULT CURRENT_TIMESTAMP`+
			db.pick(")", ")", " ON UPDATE CURRENT_TIMESTAMP)"), `INSERT INTO memo VALUES (1, 'a', '2001-02-03 04:05:06')`)
		switch db.kind {
		case onSQLite:
			db.trigger("touch", "AFTER UPDATE ON memo", `UPDATE memo SET touched = CURRENT_TIMESTAMP WHERE id = NEW.id`)
		case onPostgres:
			db.trigger("touch", "BEFORE UPDATE ON memo", `NEW.touched = now()`)
		}
		db.wantFindings(db.mapped(pctx.Entity[plain]{Table: "memo"}), "warning trigger memo.touched [generated]")

		f := db.mapped(pctx.Entity[tagged]{Table: "memo"})
		db.wantFindings(f)
		var written *tagged
		db.run(f, func(u unit) { written = find[tagged](u, 1); written.Body = "b" })
		db.run(f, func(u unit) { db.equal("the entity after its commit", written, find[tagged](u, 1)) })
		db.equal("the stamp has moved", written.Touched.Year() > 2001, true)
	})
}

func TestATriggerOfUnknownEffectOrOnNamedColumnsIsAWarningUnderTheDefaultUpdate(t *testing.T) {
	type account struct {
		ID             int64 `db:"id,pk"`
		Name, Password string
	}
	eachDatabase(t, func(db *testDB) {
		f := db.created(pctx.Entity[account]{})
		db.exec(`CREATE TABLE audit (account_id BIGINT)`)
		db.trigger("gone", "AFTER DELETE ON account", `INSERT INTO audit VALUES (OLD.id)`)
		db.wantFindings(f)
		db.trigger("changed", db.pick("AFTER UPDATE OF password", "AFTER UPDATE OF password", "AFTER UPDATE")+" ON account", `INSERT INTO audit VALUES (NEW.id)`)
		db.wantFindings(f, "warning trigger account"+db.pick(".password", ".password", ""))

		dynamic, err := pctx.NewFactory(db.pool, pctx.Config{DynamicUpdate: true}, pctx.Entity[account]{})
		db.must(err)
		db.wantFindings(dynamic)
	})
}

func TestTheTriggersBehindADeferredConstraintAreNoFinding(t *testing.T) {
	type seat struct {
		ID     int64          `db:"id,pk"`
		Number int64          `db:"number,unique"`
		Next   pctx.Ref[seat] `db:"next_id,unique"`
	}
	db := open(t, onPostgres)
	db.exec(`CREATE TABLE seat (id bigint PRIMARY KEY, number bigint NOT NULL UNIQUE DEFERRABLE, next_id bigint UNIQUE REFERENCES seat DEFERRABLE)`)
	db.wantFindings(db.mapped(pctx.Entity[seat]{}))
}
