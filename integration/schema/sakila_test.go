package schema

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

func (db *testDB) schemaFile(name string) string {
	db.Helper()
	dir := os.Getenv("SCHEMAS_DIR")
	if dir == "" {
		db.Skip("set SCHEMAS_DIR to the folder of pagila-schema.sql, pagila-data.sql and sakila-schema.sql")
	}
	text, err := os.ReadFile(filepath.Join(dir, name))
	db.must(err)
	return strings.ReplaceAll(string(text), "\r", "")
}

// loadPagila runs the dump as psql would, but for its owners and grants.
func loadPagila(db *testDB) {
	schema, data, ctx := db.schemaFile("pagila-schema.sql"), db.schemaFile("pagila-data.sql"), db.Context()
	conn, err := pgconn.Connect(ctx, db.dsn)
	db.must(err)
	defer conn.Close(ctx)
	db.must(conn.Exec(ctx, regexp.MustCompile(`(?m)^(?:ALTER .* OWNER TO|GRANT|REVOKE) .*;$`).ReplaceAllString(schema, "")).Close())
	db.must(conn.Exec(ctx, `SET session_replication_role = replica`).Close()) // the foreign keys form a cycle
	for {
		before, rest, found := strings.Cut(data, "\nCOPY ")
		if db.must(conn.Exec(ctx, before).Close()); !found {
			break
		}
		var target, rows string
		target, rest, _ = strings.Cut(rest, "\n")
		rows, data, _ = strings.Cut(rest, "\\.\n")
		_, err := conn.CopyFrom(ctx, strings.NewReader(rows), "COPY "+target)
		db.must(err)
	}
	db.exec(`REFRESH MATERIALIZED VIEW rental_by_category`)
}

// loadSakila takes only the tables, triggers and views from the file, which would otherwise drop a database. The file
// has no rows, so these are made up.
func loadSakila(db *testDB) {
	const unchecked = "SET STATEMENT foreign_key_checks = 0, timestamp = 1140000000 FOR "
	definitions := regexp.MustCompile(`(?ms)^CREATE (?:TABLE|VIEW|DEFINER=CURRENT_USER) .*?;$|^CREATE TRIGGER .*?END;;`)
	for _, definition := range definitions.FindAllString(db.schemaFile("sakila-schema.sql"), -1) {
		if strings.HasPrefix(definition, "CREATE TABLE") {
			definition = unchecked + definition
		}
		db.exec(strings.ReplaceAll(strings.TrimRight(definition, ";"), " sakila.", " "))
	}
	for _, rows := range []string{
		`actor (first_name, last_name) SELECT 'Zoë', seq`,
		`country (country) SELECT seq`,
		`city (city, country_id) SELECT seq, seq`,
		`address (address, district, city_id, postal_code, phone) SELECT 'O''Hare ', '', seq, '007', seq`,
		`category (name) SELECT seq`,
		`language (name) SELECT seq`,
		`film (title, release_year, language_id, original_language_id, length, rating, special_features)
			SELECT seq, 1990 + seq, seq, NULLIF(seq, 2), 90, ELT(1 + seq % 3, 'G', 'PG-13'), IF(seq = 3, '', 'Trailers,Deleted Scenes')`,
		`film_actor (actor_id, film_id) SELECT seq, seq`,
		`film_category (film_id, category_id) SELECT seq, seq`,
		`store (manager_staff_id, address_id) SELECT seq, seq`,
		`staff (first_name, last_name, address_id, picture, store_id, username, password) SELECT 'a', seq, seq, x'00ff', seq, seq, 'Made Up'`,
		`inventory (film_id, store_id) SELECT seq, seq`,
		`customer (store_id, first_name, last_name, address_id, active, create_date) SELECT seq, 'b', seq, seq, seq % 3, '2006-02-14 22:04:36'`,
		`rental (rental_date, inventory_id, customer_id, staff_id) SELECT '2005-05-24 22:53:30', seq, seq, seq`,
		`payment (customer_id, staff_id, rental_id, amount, payment_date) SELECT seq, seq, NULLIF(seq, 2), seq / 4, IF(seq = 3, '0000-00-00', '2005-05-25')`,
	} {
		db.exec(unchecked + "INSERT INTO " + rows + " FROM seq_1_to_16")
	}
}

// dvdTable is one table or view, and for a table an edit of one column in SQL and in Go.
type dvdTable struct {
	name, update string
	loadAll      func(u unit) int
	edit         func(u unit)
}

func dvdViewOf[T any, ID comparable](f *pctx.Factory, name string) dvdTable {
	return dvdTable{name: name, loadAll: func(u unit) int {
		all, err := repo.MustNew[T, ID](f).FindAll(u.ctx)
		u.db.must(err)
		return len(all)
	}}
}

func dvdTableOf[T any, ID comparable](f *pctx.Factory, name, assignment string, edit func(*T)) dvdTable {
	const editedRows = 12
	table, key := dvdViewOf[T, ID](f, name), strings.TrimSuffix(name, "_text")+"_id"
	table.update = fmt.Sprintf(`%s WHERE %s IN (SELECT * FROM (SELECT %[2]s FROM %s ORDER BY 1 LIMIT %d) chosen)`, assignment, key, name, editedRows)
	table.edit = func(u unit) {
		rows, err := repo.MustNew[T, ID](f).Query().Limit(editedRows).All(u.ctx)
		u.db.must(err)
		for _, e := range rows {
			edit(e)
		}
	}
	return table
}

// dvdLinksOf is for a table that has only its key and a stamp. A key is changed by replacing the row.
func dvdLinksOf[T any, ID comparable](f *pctx.Factory, name, update string, old ID, replacement *T) dvdTable {
	table := dvdViewOf[T, ID](f, name)
	table.update, table.edit = update, func(u unit) {
		u.db.must(repo.MustNew[T, ID](f).DeleteByID(u.ctx, old))
		u.persist(replacement)
	}
	return table
}

func refTo[T any](db *testDB, id int32) (ref pctx.Ref[T]) {
	db.must(ref.Scan(int64(id)))
	return ref
}

func dvdTables[Features any](db *testDB, f *pctx.Factory, more ...dvdTable) []dvdTable {
	var firstCategory, freeCategory int32
	db.must(db.pool.DB().Get(&firstCategory, `SELECT min(category_id) FROM film_category WHERE film_id = 1`))
	db.must(db.pool.DB().Get(&freeCategory, `SELECT min(category_id) FROM category WHERE category_id NOT IN (SELECT category_id FROM film_category WHERE film_id = 1)`))
	film := refTo[dvdFilm[Features]](db, 1)
	return append(more,
		dvdTableOf[dvdActor, int32](f, "actor", "last_name = 'x'", func(e *dvdActor) { e.LastName = "x" }),
		dvdTableOf[dvdCountry, int32](f, "country", "country = 'x'", func(e *dvdCountry) { e.Country = "x" }),
		dvdTableOf[dvdCity, int32](f, "city", "city = 'x'", func(e *dvdCity) { e.City = "x" }),
		dvdTableOf[dvdAddress, int32](f, "address", "postal_code = NULL", func(e *dvdAddress) { e.PostalCode = nil }),
		dvdTableOf[dvdCategory, int32](f, "category", "name = 'x'", func(e *dvdCategory) { e.Name = "x" }),
		dvdTableOf[dvdLanguage, int32](f, "language", "name = 'x'", func(e *dvdLanguage) { e.Name = fmt.Sprintf("%-20s", "x") }),
		dvdTableOf[dvdInventory[Features], int32](f, "inventory", "film_id = 15", func(e *dvdInventory[Features]) { e.Film = refTo[dvdFilm[Features]](db, 15) }),
		dvdTableOf[dvdStore, int32](f, "store", "address_id = 15", func(e *dvdStore) { e.Address = refTo[dvdAddress](db, 15) }),
		dvdTableOf[dvdStaff, int32](f, "staff", "active = NOT active", func(e *dvdStaff) { e.Active = !e.Active }),
		dvdLinksOf(f, "film_actor", "actor_id = 2 WHERE actor_id = 1 AND film_id = 1", dvdFilmActorKey{1, 1},
			&dvdFilmActor[Features]{Actor: refTo[dvdActor](db, 2), Film: film}),
		dvdLinksOf(f, "film_category", fmt.Sprintf("category_id = %d WHERE film_id = 1 AND category_id = %d", freeCategory, firstCategory), dvdFilmCategoryKey{1, firstCategory},
			&dvdFilmCategory[Features]{Film: film, Category: refTo[dvdCategory](db, freeCategory)}),
		dvdViewOf[dvdActorInfo, int32](f, "actor_info"), dvdViewOf[dvdStaffListing, int32](f, "staff_list"), dvdViewOf[dvdCustomerListing, int32](f, "customer_list"),
		dvdViewOf[dvdFilmListing, dvdFilmListingKey](f, "film_list"), dvdViewOf[dvdNicerFilmListing, dvdFilmListingKey](f, "nicer_but_slower_film_list"),
		dvdViewOf[dvdCategorySales, string](f, "sales_by_film_category"), dvdViewOf[dvdStoreSales, string](f, "sales_by_store"))
}

type dvdFilmListingKey struct {
	Film     int32
	Category string
}

// wantReadAndEditedAsBySQL loads every row, which must write nothing, and then edits each table.
func wantReadAndEditedAsBySQL(db *testDB, f *pctx.Factory, everyTable string, tables []dvdTable) {
	var names []string
	db.sent.Reset()
	db.run(f, func(u unit) {
		for _, table := range tables {
			names = append(names, table.name)
			db.wantRows(`SELECT count(*) FROM `+table.name+` HAVING count(*) > 0`, fmt.Sprint(table.loadAll(u)))
		}
	})
	db.sent.WantStatements(db, pctxtest.Counts{Select: len(tables)})
	db.equal("tables", slices.Sorted(slices.Values(names)), slices.Sorted(slices.Values(db.rows(everyTable))))

	for _, table := range tables {
		if table.edit == nil {
			continue
		}
		// A stamp is compared by whether it has moved.
		columns := db.rows(`SELECT column_name FROM information_schema.columns WHERE table_name = '` + table.name + `' AND table_schema = ` +
			db.pick("", "'public'", "DATABASE()") + ` ORDER BY ordinal_position`)
		shown := "SELECT " + strings.Replace(strings.Join(columns, ", "), "last_update", "last_update > '2024-01-01'", 1) + " FROM " + table.name + " ORDER BY 1, 2"
		before := db.rows(shown)
		tx := db.pool.DB().MustBeginTx(db.Context(), nil)
		_, err := tx.Exec("UPDATE " + table.name + " SET " + table.update)
		db.must(err)
		want := db.rowsIn(tx, shown)
		db.must(tx.Rollback())
		if slices.Equal(before, want) {
			db.Errorf("the edit of %s changes nothing", table.name)
		}
		db.run(f, table.edit)
		got := db.rows(shown)
		db.equal("rows of "+table.name, len(got), len(want))
		for i := range min(len(got), len(want)) {
			db.equal("a row of "+table.name, got[i], want[i])
		}
	}
}

// wantLinksProtected maps film_actor as a join table, whose RESTRICT a plain collection would defeat.
func wantLinksProtected(db *testDB) {
	type (
		role struct {
			ID int32 `db:"film_id,pk,auto"`
		}
		careless struct {
			ID    int32           `db:"actor_id,pk,auto"`
			Roles pctx.Many[role] `db:"-" rel:"actor_id,through=film_actor,to=film_id"`
		}
		careful struct {
			ID    int32           `db:"actor_id,pk,auto"`
			Roles pctx.Many[role] `db:"-" rel:"actor_id,through=film_actor,to=film_id,ondelete=restrict+restrict"`
		}
	)
	onLinks := func(actor pctx.Mapping) (found []string) {
		for _, finding := range db.findings(db.mapped(actor, pctx.Entity[role]{Table: "film"})) {
			if finding.Table == "film_actor" {
				found = append(found, brief(finding))
			}
		}
		return found
	}
	db.equal("with no rule", onLinks(pctx.Entity[careless]{Table: "actor"}), []string{
		"warning delete rule film_actor.actor_id [ondelete=restrict+restrict]", "warning delete rule film_actor.film_id [ondelete=restrict+restrict]"})
	db.equal("with that tag", onLinks(pctx.Entity[careful]{Table: "actor"}), []string(nil))
}

func TestPagilaHasNoErrorIsReadWithoutAWriteAndEditedAsBySQL(t *testing.T) {
	type film = dvdFilm[[]string]
	db := open(t, onPostgres)
	loadPagila(db)
	f := db.mapped(pagila...)
	// The dump has none of these, or not on every partition.
	db.wantFindings(f, "warning foreign key store.manager_staff_id",
		"warning foreign key payment.customer_id", "warning foreign key payment.staff_id", "warning foreign key payment.rental_id",
		"advice index payment.customer_id", "advice index payment.staff_id", "advice index payment.rental_id",
		"advice index rental.customer_id", "advice index rental.staff_id", "advice index staff.store_id", "advice index staff.address_id",
		"advice index store.address_id", "advice index inventory.film_id", "advice index film_category.category_id")
	wantLinksProtected(db)
	wantReadAndEditedAsBySQL(db, f, `SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p', 'v', 'm') AND NOT relispartition`,
		dvdTables[[]string](db, f,
			dvdTableOf[film, int32](f, "film", "special_features[1] = 'a, b'", func(e *film) { e.SpecialFeatures[0] = "a, b" }),
			dvdTableOf[pagilaCustomer, int32](f, "customer", "create_date = create_date + 1", func(e *pagilaCustomer) { e.CreateDate = e.CreateDate.AddDate(0, 0, 1) }),
			dvdTableOf[pagilaRental, int32](f, "rental", "return_date = rental_date + interval '1 hour'", func(e *pagilaRental) { e.ReturnDate = new(e.RentalDate.Add(time.Hour)) }),
			dvdTableOf[pagilaPayment, int32](f, "payment", "amount = amount + 1", func(e *pagilaPayment) { e.Amount = e.Amount.Add(decimal.New(1, 0)) }),
			dvdViewOf[pagilaCategoryRentals, string](f, "rental_by_category")))
	db.cure(f)
	db.must(f.ValidateSchema(db.Context()))
}

func TestSakilaHasNoErrorIsReadWithoutAWriteAndEditedAsBySQL(t *testing.T) {
	type film = dvdFilm[*string]
	db := open(t, onMariaDB)
	loadSakila(db)
	f := db.mapped(sakila...)
	db.must(f.ValidateSchema(db.Context()))
	db.wantFindings(f, "warning altered values film.release_year",
		"advice altered values film.special_features [type=set('Trailers','Commentaries','Deleted Scenes','Behind the Scenes')]",
		"warning trigger film", "warning trigger film", "warning trigger film_text.title [generated]", "warning trigger film_text.description [generated]")
	wantLinksProtected(db)
	wantReadAndEditedAsBySQL(db, f, `SHOW TABLES`, dvdTables[*string](db, f,
		dvdTableOf[film, int32](f, "film", "title = 'x'", func(e *film) { e.Title = "x" }),
		dvdTableOf[sakilaCustomer, int32](f, "customer", "email = 'x'", func(e *sakilaCustomer) { e.Email = new("x") }),
		dvdTableOf[sakilaRental, int32](f, "rental", "return_date = rental_date + INTERVAL 1 HOUR", func(e *sakilaRental) { e.ReturnDate = new(e.RentalDate.Add(time.Hour)) }),
		dvdTableOf[sakilaPayment, uint32](f, "payment", "amount = amount + 1", func(e *sakilaPayment) { e.Amount = e.Amount.Add(decimal.New(1, 0)) }),
		dvdTableOf[sakilaFilmText, int32](f, "film_text", "description = 'x'", func(e *sakilaFilmText) { e.Description = new("x") })))

	added := &film{Title: "a", Rating: new("PG-13"), ReleaseYear: new(int16(2006)), SpecialFeatures: new("Trailers,Deleted Scenes"),
		RentalDuration: 255, RentalRate: decimal.New(99, -2), Language: refTo[dvdLanguage](db, 1)}
	db.must(db.store(f, added))
	db.run(f, func(u unit) { find[film](u, added.ID).Title = "b" })
	db.wantRows(`SELECT film_text.title, rating, release_year, special_features, rental_duration, rental_rate, replacement_cost
		FROM film JOIN film_text USING (film_id) WHERE film_id > 16`, "b|PG-13|2006|Trailers,Deleted Scenes|255|0.99|19.99")
}
