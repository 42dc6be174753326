package law

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
)

// table is the columns that are read and reset. The first of them are its key.
type table struct {
	name    string
	columns []string
	keyLen  int
	kind    *kind     // of an entity's table
	rel     *relation // of a join table
}

// attachments is not mapped, and loses its rows when their cards are deleted.
var attachments = &table{name: "attachment", columns: cardID, keyLen: 1}

// tables has each table after those that it refers to.
var tables = func() (all []*table) {
	for _, k := range kinds {
		t := &table{name: k.table, columns: []string{"id"}, kind: k}
		if k == shelves {
			t.columns = []string{"room", "number"}
		}
		t.keyLen = len(t.columns)
		t.columns = append(t.columns, "label", "name", "slug", "score", "org", "deleted_at", "legacy")
		if k.versioned {
			t.columns = append(t.columns, "version")
		}
		for _, rel := range relations {
			if rel.member == k && !rel.linked() {
				t.columns = append(t.columns, rel.columns...)
				if rel.ordered {
					t.columns = append(t.columns, "pos")
				}
			}
		}
		all = append(all, t)
	}
	for _, rel := range filtered(relations, (*relation).linked) {
		t := &table{name: rel.through, columns: append(slices.Clip(rel.columns), rel.to), keyLen: len(rel.columns) + 1, rel: rel}
		if rel.ordered {
			t.columns = append(t.columns, "pos")
		}
		all = append(all, t)
	}
	return append(all, attachments)
}()

// referred reports whether other tables refer to this one.
func (t *table) referred() bool {
	return slices.ContainsFunc(relations, func(rel *relation) bool { return rel.owner == t.kind })
}

// record is a stored row as text. NULL is empty, and a soft-delete stamp is "set".
type record struct {
	table *table
	cells []string
}

func (r record) get(columns ...string) string {
	cell := func(column string) string {
		if i := slices.Index(r.table.columns, column); i >= 0 {
			return r.cells[i]
		}
		return ""
	}
	if len(columns) == 1 {
		return cell(columns[0])
	}
	return strings.TrimSpace(strings.Join(mapped(columns, cell), " "))
}

func (r record) key() string { return strings.Join(r.cells[:r.table.keyLen], " ") }

func (r record) literals() []string {
	return mapped(r.cells, func(cell string) string {
		switch cell {
		case "":
			return "NULL"
		case "set":
			return "'2020-01-01 00:00:00'"
		default:
			return "'" + cell + "'"
		}
	})
}

func (r record) assignments() []string {
	pairs := r.literals()
	for i, column := range r.table.columns {
		pairs[i] = column + " = " + pairs[i]
	}
	return pairs
}

func (r record) where() string {
	return " WHERE " + strings.Join(r.assignments()[:r.table.keyLen], " AND ")
}

func (r record) delete() string { return "DELETE FROM " + r.table.name + r.where() }

func (r record) update() string {
	return "UPDATE " + r.table.name + " SET " + strings.Join(r.assignments()[r.table.keyLen:], ", ") + r.where()
}

func (r record) insert() string {
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", r.table.name, strings.Join(r.table.columns, ", "), strings.Join(r.literals(), ", "))
}

// keyText writes a key as record.key does.
func keyText(key any) string {
	if key == nil {
		return ""
	}
	return strings.Trim(fmt.Sprint(key), "{}[]")
}

// recordsOf returns the stored form of a model's rows.
func recordsOf(m *model, org string) (records []record) {
	keyOf := func(label string) []string { return strings.Fields(keyText(kindOf(label).key(label))) }
	for _, t := range tables {
		switch {
		case t.kind != nil:
			for _, label := range m.labels(t.kind) {
				r, stamp := m.row(label), ""
				if r.gone {
					stamp = "set"
				}
				cells := append(keyOf(label), label, r.name, slugOf(r.name), "0", org, stamp, "kept")
				if t.kind.versioned {
					cells = append(cells, "1")
				}
				for _, rel := range relations {
					if rel.member != t.kind || rel.linked() {
						continue
					}
					parent := m.parent(rel, label)
					if parent == "" {
						cells = append(cells, make([]string, len(rel.columns))...)
					} else {
						cells = append(cells, keyOf(parent)...)
					}
					if rel.ordered {
						cells = append(cells, strconv.Itoa(max(slices.Index(m.lists[side{rel, parent}], label), 0)))
					}
				}
				records = append(records, record{t, cells})
			}
		case t.rel != nil:
			for _, owner := range m.labels(t.rel.owner) {
				for pos, member := range m.lists[side{t.rel, owner}] {
					cells := slices.Concat(keyOf(owner), keyOf(member), []string{strconv.Itoa(pos)})
					records = append(records, record{t, cells[:len(t.columns)]})
				}
			}
		default:
			for _, card := range m.labels(cards) {
				records = append(records, record{t, keyOf(card)})
			}
		}
	}
	return records
}

// application is the mapping for one setup, and the rows that its programs start from.
type application struct {
	setup
	factory *pctx.Factory
	repos   map[*kind]repository
	start   *snapshot
}

// database holds the schema, which is made once, and knows what rows it has.
type database struct {
	*pctx.Database
	t            *testing.T
	applications map[setup]*application
	prepared     map[string]*sqlx.Stmt // only on SQLite, as a pooler may not keep them
	current      []record
}

func openDatabase(t *testing.T, server testserver.Kind, dsn string) *database {
	db := &database{Database: server.Open(t, dsn), t: t, applications: map[setup]*application{}}
	must(t, db.application(setup{}).factory.CreateSchema(t.Context()))
	ddl := []string{"CREATE TABLE attachment (card_id bigint, FOREIGN KEY (card_id) REFERENCES card (id) ON DELETE CASCADE)"}
	for _, k := range kinds {
		ddl = append(ddl, "ALTER TABLE "+k.table+" ADD COLUMN legacy varchar(20)")
		// Rows are reset with their keys, which a PostgreSQL sequence does not notice.
		if k.generated && (server == testserver.Postgres || server == testserver.PgBouncer) {
			ddl = append(ddl, fmt.Sprintf("SELECT setval(pg_get_serial_sequence('%s', 'id'), 100)", k.table))
		}
	}
	db.exec(ddl)
	if server == testserver.SQLite {
		db.prepared = map[string]*sqlx.Stmt{}
	}
	return db
}

// statement returns the query prepared, or nil if it is not worth keeping. Closing the pool closes it.
func (db *database) statement(query string) *sqlx.Stmt {
	// A DELETE may name a generated key, which never comes again.
	if db.prepared != nil && db.prepared[query] == nil && !strings.HasPrefix(query, "DELETE") {
		stmt, err := db.DB().Preparex(query)
		must(db.t, err)
		db.prepared[query] = stmt
	}
	return db.prepared[query]
}

func (db *database) application(s setup) *application {
	if db.applications[s] == nil {
		f, err := pctx.NewFactory(db.Database, pctx.Config{}, mapped(kinds, func(k *kind) pctx.Mapping { return k.mapping(s) })...)
		must(db.t, err)
		start := append(recordsOf(startingRows(s), ourOrg), recordsOf(theirRows, theirOrg)...)
		app := &application{setup: s, factory: f, repos: map[*kind]repository{}, start: newSnapshot(start)}
		for _, k := range kinds {
			app.repos[k] = k.repository(f)
		}
		db.applications[s] = app
	}
	return db.applications[s]
}

// selectAll reads every row as a line of text, after the number of its table.
var selectAll = func() string {
	var selects []string
	for i, t := range tables {
		cells := mapped(t.columns, func(column string) string {
			switch {
			case column == "deleted_at":
				return "CASE WHEN deleted_at IS NULL THEN '' ELSE 'set' END"
			case column == "legacy" || column == "pos" || strings.Contains(column, "_"):
				return "CONCAT_WS('', " + column + ")" // NULL would be left out
			default:
				return column
			}
		})
		selects = append(selects, fmt.Sprintf("SELECT CONCAT_WS('|', %d, %s) FROM %s", i, strings.Join(cells, ", "), t.name))
	}
	return strings.Join(selects, " UNION ALL ")
}()

// read returns the committed rows.
func (db *database) read() []record {
	var lines []string
	if stmt := db.statement(selectAll); stmt != nil {
		must(db.t, stmt.Select(&lines))
	} else {
		must(db.t, db.DB().Select(&lines, selectAll))
	}
	db.current = mapped(lines, func(line string) record {
		cells := strings.Split(line, "|")
		i, err := strconv.Atoi(cells[0])
		must(db.t, err)
		return record{tables[i], cells[1:]}
	})
	return db.current
}

// reset makes the tables hold the wanted rows. It writes only those that differ from the last read.
func (db *database) reset(want []record) {
	missing, extra := subtract(want, db.current), subtract(db.current, want)
	has := func(records []record, r record) bool {
		return slices.ContainsFunc(records, func(o record) bool { return o.table == r.table && o.key() == r.key() })
	}
	// Rows that nothing refers to are deleted first and inserted again, which frees their unique values.
	var first, writes, last []string
	for _, t := range tables {
		for _, r := range extra {
			switch {
			case r.table != t:
			case !t.referred():
				first = append(first, r.delete())
			case !has(missing, r):
				last = slices.Insert(last, 0, r.delete())
			}
		}
		for _, r := range missing {
			switch {
			case r.table != t:
			case t.referred() && has(extra, r):
				writes = append(writes, r.update())
			default:
				writes = append(writes, r.insert())
			}
		}
	}
	db.exec(slices.Concat(first, writes, last))
	db.current = want
}

// subtract returns the records of a that b does not have.
func subtract(a, b []record) []record {
	return filtered(a, func(r record) bool {
		for _, o := range b {
			if o.table == r.table && slices.Equal(o.cells, r.cells) {
				return false
			}
		}
		return true
	})
}

func (db *database) exec(statements []string) {
	if len(statements) == 0 {
		return
	}
	prepared := mapped(statements, db.statement)
	tx, err := db.DB().Beginx()
	must(db.t, err)
	defer tx.Rollback()
	for i, statement := range statements {
		if prepared[i] != nil {
			_, err = tx.Stmtx(prepared[i]).Exec()
		} else {
			_, err = tx.Exec(statement)
		}
		if err != nil {
			db.t.Fatalf("%s: %v", statement, err)
		}
	}
	must(db.t, tx.Commit())
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}
