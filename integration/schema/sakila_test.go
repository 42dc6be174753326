package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func schemaFile(t *testing.T, name string) string {
	t.Helper()
	dir := os.Getenv("SCHEMAS_DIR")
	if dir == "" {
		t.Skip("set SCHEMAS_DIR to the folder of pagila-schema.sql, pagila-data.sql and sakila-schema.sql")
	}
	return string(got(os.ReadFile(filepath.Join(dir, name))).ok(t))
}

// loadPagila runs the dump as psql would, but for its owners and grants.
func loadPagila(db *testDB) {
	t := db.t
	schema, data := schemaFile(t, "pagila-schema.sql"), schemaFile(t, "pagila-data.sql")
	conn := got(pgconn.Connect(db.ctx, db.dsn)).ok(t)
	defer conn.Close(db.ctx)
	must(t, conn.Exec(db.ctx, regexp.MustCompile(`(?m)^(?:ALTER .* OWNER TO|GRANT|REVOKE) .*;$`).ReplaceAllString(schema, "")).Close())
	must(t, conn.Exec(db.ctx, `SET session_replication_role = replica`).Close()) // the foreign keys form a cycle
	for {
		before, rest, found := strings.Cut(data, "\nCOPY ")
		if must(t, conn.Exec(db.ctx, before).Close()); !found {
			return
		}
		var target, rows string
		target, rest, _ = strings.Cut(rest, "\n")
		rows, data, _ = strings.Cut(rest, "\\.\n")
		must(t, errOf(conn.CopyFrom(db.ctx, strings.NewReader(rows), "COPY "+target)))
	}
}

// dvdTable is one table of Pagila, and an edit of one column in Go and in SQL.
type dvdTable struct {
	name, assignment string
	loadAll          func(ctx context.Context) int
	editSome         func(ctx context.Context)
}

const editedRows = 12

func dvdTableOf[T any, ID comparable](t *testing.T, f *pctx.Factory, name, assignment string, edit func(*T)) dvdTable {
	rows := repo.MustNew[T, ID](f)
	return dvdTable{name, assignment, func(ctx context.Context) int { return len(got(rows.FindAll(ctx)).ok(t)) }, func(ctx context.Context) {
		for _, e := range got(rows.Query().Limit(editedRows).All(ctx)).ok(t) {
			edit(e)
		}
	}}
}

func TestPagilaIsValidReadWithoutAWriteAndEditedAsBySQL(t *testing.T) {
	type film = dvdFilm[[]string]
	onPostgres.Need(t)
	db := newTestDB(t, onPostgres)
	loadPagila(db)
	f := db.mapOnly(pctx.Config{}, dvdEntities(pctx.Entity[film]{Table: "film"}, pctx.Entity[pagilaCustomer]{Table: "customer"},
		pctx.Entity[pagilaRental]{Table: "rental"}, pctx.Entity[pagilaPayment]{Table: "payment"})...)
	wantVerdicts(db, f)

	tables := []dvdTable{
		dvdTableOf[dvdActor, int32](t, f, "actor", "last_name = 'x'", func(e *dvdActor) { e.LastName = "x" }),
		dvdTableOf[dvdCountry, int32](t, f, "country", "country = 'x'", func(e *dvdCountry) { e.Country = "x" }),
		dvdTableOf[dvdCity, int32](t, f, "city", "city = 'x'", func(e *dvdCity) { e.City = "x" }),
		dvdTableOf[dvdAddress, int32](t, f, "address", "postal_code = NULL", func(e *dvdAddress) { e.PostalCode = nil }),
		dvdTableOf[dvdCategory, int32](t, f, "category", "name = 'x'", func(e *dvdCategory) { e.Name = "x" }),
		dvdTableOf[dvdLanguage, int32](t, f, "language", "name = 'x'", func(e *dvdLanguage) { e.Name = fmt.Sprintf("%-20s", "x") }),
		dvdTableOf[film, int32](t, f, "film", "special_features[1] = 'a, b'", func(e *film) { e.SpecialFeatures[0] = "a, b" }),
		dvdTableOf[dvdInventory, int32](t, f, "inventory", "film_id = 7", func(e *dvdInventory) { e.FilmID = 7 }),
		dvdTableOf[dvdStore, int32](t, f, "store", "address_id = 7", func(e *dvdStore) { e.AddressID = 7 }),
		dvdTableOf[dvdStaff, int32](t, f, "staff", "active = NOT active", func(e *dvdStaff) { e.Active = !e.Active }),
		dvdTableOf[pagilaCustomer, int32](t, f, "customer", "create_date = create_date + 1", func(e *pagilaCustomer) { e.CreateDate = e.CreateDate.AddDate(0, 0, 1) }),
		dvdTableOf[pagilaRental, int32](t, f, "rental", "return_date = rental_date + interval '1 hour'", func(e *pagilaRental) { e.ReturnDate = new(e.RentalDate.Add(time.Hour)) }),
		dvdTableOf[pagilaPayment, int32](t, f, "payment", "amount = amount + 1", func(e *pagilaPayment) { e.Amount = e.Amount.Add(decimal.New(1, 0)) }),
		// These have only their key and a stamp.
		dvdTableOf[dvdFilmActor, dvdFilmActorKey](t, f, "film_actor", "", nil),
		dvdTableOf[dvdFilmCategory, dvdFilmCategoryKey](t, f, "film_category", "", nil),
	}
	db.run(f, func(ctx context.Context, _ *pctx.Manager) {
		for _, table := range tables {
			equal(t, "rows of "+table.name, table.loadAll(ctx), scalar[int](db, `SELECT count(*) FROM `+table.name))
		}
	})
	db.wantSent(counts{Select: len(tables)})

	for _, table := range tables {
		if table.assignment == "" {
			continue
		}
		first := fmt.Sprintf(`FROM %s t ORDER BY %[1]s_id LIMIT %d`, table.name, editedRows)
		shown := `SELECT (to_jsonb(t) - 'last_update')::text ` + first
		before, tx := db.rows(shown), got(db.outside.BeginTxx(db.ctx, nil)).ok(t)
		must(t, errOf(tx.ExecContext(db.ctx, fmt.Sprintf(`UPDATE %s SET %s WHERE %[1]s_id IN (SELECT %[1]s_id %[3]s)`, table.name, table.assignment, first))))
		want := got(textRows(db.ctx, tx, shown)).ok(t)
		must(t, tx.Rollback())
		if fmt.Sprint(before) == fmt.Sprint(want) {
			t.Errorf("the edit of %s changes nothing", table.name)
		}
		db.run(f, func(ctx context.Context, _ *pctx.Manager) { table.editSome(ctx) })
		db.wantRows(shown, want...)
	}
}

func TestSakilaIsValidAndTakesAFilm(t *testing.T) {
	type film = dvdFilm[*string]
	onMariaDB.Need(t)
	db := newTestDB(t, onMariaDB)
	// Only the tables and triggers are taken from the file, which would otherwise drop a database.
	definitions := regexp.MustCompile(`(?ms)^CREATE TABLE .*?;$|^CREATE TRIGGER .*?END;;`).FindAllString(strings.ReplaceAll(schemaFile(t, "sakila-schema.sql"), "\r", ""), -1)
	for _, definition := range definitions {
		if strings.HasPrefix(definition, "CREATE TABLE") {
			definition = "SET STATEMENT foreign_key_checks = 0 FOR " + definition
		}
		must(t, errOf(db.outside.ExecContext(db.ctx, strings.TrimRight(definition, ";"))))
	}
	entities := dvdEntities(pctx.Entity[film]{Table: "film"}, pctx.Entity[sakilaCustomer]{Table: "customer"}, pctx.Entity[sakilaRental]{Table: "rental"},
		pctx.Entity[sakilaPayment]{Table: "payment"}, pctx.Entity[sakilaFilmText]{Table: "film_text"})
	equal(t, "tables", scalar[int](db, `SELECT count(*) FROM information_schema.tables WHERE table_schema = DATABASE()`), len(entities))
	f := db.mapOnly(pctx.Config{}, entities...)
	wantVerdicts(db, f)

	db.exec(`INSERT INTO language (language_id, name) VALUES (1, 'English')`)
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		must(t, m.Persist(ctx, &film{Title: "a", Rating: new("PG-13"), ReleaseYear: new(int16(2006)), SpecialFeatures: new("Trailers,Deleted Scenes"),
			RentalDuration: 255, RentalRate: decimal.New(99, -2), Language: pctx.RefTo(find[dvdLanguage](ctx, t, m, 1))}))
	})
	db.run(f, func(ctx context.Context, m *pctx.Manager) { find[film](ctx, t, m, 1).Title = "b" })
	db.wantRows(`SELECT film_text.title, rating, release_year, special_features, rental_duration, rental_rate FROM film JOIN film_text USING (film_id)`,
		"b|PG-13|2006|Trailers,Deleted Scenes|255|0.99")
}
