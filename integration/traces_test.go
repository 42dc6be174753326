package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/pctx"
)

// The format is described in testdata/README.md.
type (
	trace struct {
		ID   string
		Init traceTables
		Txs  []traceTx
	}
	traceTx struct {
		Outside, Ops []traceOp
		End          string
		Rows         traceTables
		Error        *struct {
			Class string
			At    int
		}
	}
	traceOp struct {
		Op, To, V, W, Type, ID, Name, Field string
		Age                                 int
		Value                               any
		Want                                json.RawMessage
	}
	traceRow    = map[string]any
	traceTables = map[string][]traceRow
)

var traceErrors = map[string]error{
	"duplicate":           pctx.ErrDuplicate,
	"stale":               pctx.ErrStale,
	"not_managed":         pctx.ErrNotManaged,
	"not_found":           pctx.ErrNotFound,
	"transient_reference": pctx.ErrTransientRef,
}

func TestLifecycleTracesReplay(t *testing.T) {
	replayFile(t, "lifecycle", traceTypeOf[traceMember]("member", "age"))
}

func TestVersionedTracesReplay(t *testing.T) {
	replayFile(t, "versioned", traceTypeOf[traceVersioned]("member", "age", "version"))
}

func TestGraphTracesReplay(t *testing.T) {
	replayFile(t, "graph", traceTypeOf[traceTeam]("team"), traceTypeOf[tracePlayer]("player", "team"))
}

// replayFile takes the types with parents before children.
func replayFile(t *testing.T, file string, types ...traceType) {
	data, err := os.ReadFile("testdata/" + file + ".jsonl")
	must(t, err)
	var traces []trace
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	for decoder.More() {
		var tr trace
		must(t, decoder.Decode(&tr))
		traces = append(traces, tr)
	}
	equal(t, "number of traces", len(traces), 200)

	eachDatabase(t, func(t *testing.T, db *testDB) {
		var mappings []pctx.Mapping
		for _, typ := range types {
			mappings = append(mappings, typ.mapping)
		}
		f := db.factory(mappings...)
		for _, tr := range traces {
			t.Run(tr.ID, func(t *testing.T) {
				r := &replay{db: db.in(t), f: f, types: types, vars: map[string]traceEntity{}}
				r.run(tr)
			})
		}
	})
}

// replay is the state of one trace.
type replay struct {
	db      *testDB
	f       *pctx.Factory
	types   []traceType
	vars    map[string]traceEntity
	mode    pctx.FlushMode
	history []string
}

func (r *replay) note(format string, args ...any) {
	r.history = append(r.history, fmt.Sprintf(format, args...))
}

func (r *replay) fail(format string, args ...any) {
	r.db.t.Fatalf("%s\n%s\nSQL of the last transaction:\n%s", fmt.Sprintf(format, args...), strings.Join(r.history, "\n"), r.db.sent)
}

func (r *replay) run(tr trace) {
	for _, typ := range slices.Backward(r.types) {
		r.db.exec(`DELETE FROM "` + typ.name + `"`)
	}
	r.note("init %s", canonicalJSON(tr.Init))
	for _, typ := range r.types {
		for _, row := range tr.Init[typ.name] {
			var args []any
			for _, column := range typ.columns {
				args = append(args, storedValue(column, row[column]))
			}
			r.db.exec(fmt.Sprintf(`INSERT INTO "%s" (%s) VALUES (?%s)`,
				typ.name, strings.Join(typ.columns, ", "), strings.Repeat(", ?", len(args)-1)), args...)
		}
	}
	for _, tx := range tr.Txs {
		for _, op := range tx.Outside {
			r.outside(op)
		}
		r.transact(tx)
		got, err := r.tables(r.db.ctx, r.db.outside)
		must(r.db.t, err)
		r.compare("committed rows", got, tx.Rows)
	}
}

func storedValue(column string, value any) any {
	number, ok := value.(float64)
	switch {
	case !ok:
		return value
	case column == "version":
		return int64(number) + 1
	default:
		return int64(number)
	}
}

func (r *replay) outside(op traceOp) {
	r.note("outside %s", op)
	if op.Op == "delete" {
		r.db.exec(`DELETE FROM "`+op.Type+`" WHERE id = ?`, op.ID)
		return
	}
	set := op.Field + " = ?"
	if slices.Contains(r.typeNamed(op.Type).columns, "version") {
		set += ", version = version + 1"
	}
	r.db.exec(`UPDATE "`+op.Type+`" SET `+set+` WHERE id = ?`, storedValue(op.Field, op.Value), op.ID)
}

func (r *replay) transact(tx traceTx) {
	r.db.sent.Reset()
	r.note("begin")
	r.mode = pctx.FlushAuto
	ctx, m := r.db.begin(r.f)

	at, err := r.runOps(ctx, m, tx.Ops)
	if err == nil {
		r.note("%s", tx.End)
		if tx.End == "commit" {
			err = m.Commit(ctx)
		} else {
			err = m.Rollback()
		}
	}
	switch {
	case tx.Error == nil && err != nil:
		r.fail("unexpected error: %v", err)
	case tx.Error != nil && (err == nil || at < tx.Error.At || !errors.Is(err, traceErrors[tx.Error.Class])):
		r.fail("error at op %d is %v; want %s at op %d or later", at, err, tx.Error.Class, tx.Error.At)
	case err != nil:
		must(r.db.t, m.Rollback())
	}
	must(r.db.t, m.Close())
}

func (r *replay) runOps(ctx context.Context, m *pctx.Manager, ops []traceOp) (at int, err error) {
	for i, op := range ops {
		r.note("  %2d %s", i, op)
		got, err := r.apply(ctx, m, op)
		if err != nil {
			return i, err
		}
		if op.Want != nil {
			var want any
			must(r.db.t, json.Unmarshal(op.Want, &want))
			r.compare("result of "+op.Op, got, want)
		}
	}
	return len(ops), nil
}

func (r *replay) compare(what string, got, want any) {
	if got, want := canonicalJSON(got), canonicalJSON(want); got != want {
		r.fail("%s:\n got %s\nwant %s", what, got, want)
	}
}

func canonicalJSON(v any) string {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func (r *replay) tables(ctx context.Context, q sqlx.QueryerContext) (traceTables, error) {
	tables := traceTables{}
	for _, typ := range r.types {
		var stored []struct {
			ID, Name     string
			Age, Version int
			Team         *string
		}
		query := fmt.Sprintf(`SELECT %s FROM "%s" ORDER BY id`, strings.Join(typ.columns, ", "), typ.name)
		if err := sqlx.SelectContext(ctx, q, &stored, r.db.native(query)); err != nil {
			return nil, err
		}
		tables[typ.name] = []traceRow{}
		for _, s := range stored {
			all := traceRow{"id": s.ID, "name": s.Name, "age": s.Age, "version": s.Version - 1, "team": s.Team}
			row := traceRow{}
			for _, column := range typ.columns {
				row[column] = all[column]
			}
			tables[typ.name] = append(tables[typ.name], row)
		}
	}
	return tables, nil
}

func (op traceOp) String() string {
	words := []string{op.Op, op.V, op.W, op.Type, op.ID, op.Name, op.Field}
	if op.To != "" {
		words = append([]string{op.To, "="}, words...)
	}
	if op.Value != nil {
		words = append(words, fmt.Sprint(op.Value))
	}
	if op.Want != nil {
		words = append(words, "->", string(op.Want))
	}
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), " ")
}
