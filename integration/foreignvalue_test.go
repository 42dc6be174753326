package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// foreignRow has natural types, on the columns that other programs use for them.
type foreignRow struct {
	ID   int64  `db:"id,pk"`
	Note string `db:"note"`
	foreignFields
	Home *foreignHome `db:"home_,embed"`
}

type foreignHome struct {
	Street string
	Floor  *int16
}

type foreignFields struct {
	Words   []string      `db:"words,required"`
	Numbers []int32       `db:"numbers,required"`
	Doc     []string      `db:"doc,required"`
	Addr    netip.Addr    `db:"addr"`
	Network netip.Prefix  `db:"network"`
	IP      net.IP        `db:"ip,required,type=varchar(45)"`
	Wait    time.Duration `db:"wait,type=time(6)"`
	Opens   timeOfDay     `db:"opens,type=time(6)"`
	Day     calendarDay   `db:"day,type=date"`
	Seen    unixSecond    `db:"seen,unix"`
	Millis  time.Time     `db:"millis,unix=ms"`
	Hash    uint64        `db:"hash,type=bigint unsigned"`
	Plain   uint64        `db:"plain"`
	Date    pgtype.Date   `db:"born,required"`
	Big     *big.Int      `db:"big,required,decimal,size=60"`
	Token   uuid.UUID     `db:"token,type=binary(16)"`
	Lit     bool          `db:"lit"`
}

func createForeignRows(db *testDB) {
	db.exec(strings.ReplaceAll(`CREATE TABLE foreign_row (id BIGINT PRIMARY KEY, note TEXT; home_street TEXT, home_floor SMALLINT, day DATE; born DATE; seen BIGINT; millis BIGINT; `+db.pick(
		`words TEXT; numbers JSON; doc TEXT; addr TEXT, network TEXT, ip BLOB; wait INTEGER; opens TIME; hash INTEGER; plain INTEGER; big TEXT; token TEXT; lit BOOLEAN`,
		`words varchar[]; numbers int[]; doc jsonb; addr inet, network cidr, ip inet; wait interval; opens time; hash numeric(20); plain numeric(20); big numeric(60); token uuid; lit bit(1)`,
		`words JSON; numbers JSON; doc TEXT; addr VARCHAR(45), network VARCHAR(49), ip VARCHAR(45); wait TIME(6); opens TIME(6); hash BIGINT UNSIGNED; plain BIGINT UNSIGNED; big DECIMAL(60); token BINARY(16); lit BIT(1)`,
	)+` NOT NULL)`, ";", " NOT NULL,"))
}

func (r valueSource) foreignFields(db *testDB) foreignFields {
	const longestTime = 838 * time.Hour / time.Microsecond // MySQL's
	v := foreignFields{
		Words: []string{r.text(), r.text()}[:r.IntN(3)], Numbers: []int32{r.Int32(), math.MinInt32}[:r.IntN(3)], Doc: []string{r.text()}[:r.IntN(2)],
		Addr: r.address(), IP: r.address().AsSlice(), Millis: r.time().UTC().Truncate(time.Millisecond), Lit: r.IntN(2) == 0,
		Wait: oneOf(r, 0, 90*time.Second, -time.Microsecond, time.Duration(r.Int64N(2*int64(longestTime))-int64(longestTime))*time.Microsecond),
		Hash: oneOf(r, 0, math.MaxInt64, math.MaxInt64+1, math.MaxUint64, r.Uint64()),
	}
	v.IP, v.Network = v.IP.To16(), netip.PrefixFrom(v.Addr, oneOf(r, v.Addr.BitLen(), r.IntN(32))).Masked()
	for _, field := range []any{&v.Opens, &v.Day, &v.Seen, &v.Token} {
		r.fill(reflect.ValueOf(field).Elem())
	}
	v.Plain, v.Date = oneOf(r, 0, math.MaxInt64+1, math.MaxUint64, r.Uint64()), pgtype.Date{Time: r.time().UTC().Truncate(24 * time.Hour), Valid: true}
	v.Big, _ = new(big.Int).SetString(fmt.Sprint(int64(r.Uint64())|1)+strings.Repeat("7", r.IntN(16)), 10)
	if db.is(onSQLite) { // it has no unsigned integer, and its date functions no more than milliseconds
		v.Hash, v.Plain, v.Opens.Time = v.Hash>>1, v.Plain>>1, v.Opens.Truncate(time.Second)
	}
	return v
}

// insertForeign writes a row as another program would, with none of Steward's encoding.
func insertForeign(db *testDB, v *foreignRow) {
	var street, floor any
	if v.Home != nil {
		street, floor = v.Home.Street, v.Home.Floor
	}
	document := func(x any) string { return string(got(json.Marshal(x)).ok(db.t)) }
	var words, numbers, wait, token, ip, lit any = document(v.Words), document(v.Numbers), int64(v.Wait), v.Token.String(), v.IP.String(), v.Lit
	switch {
	case db.is(onSQLite):
		ip = []byte(v.IP)
	case db.is(onPostgres):
		words, numbers, wait, lit = v.Words, v.Numbers, v.Wait, map[bool]string{false: "0", true: "1"}[v.Lit]
	case db.is(onMariaDB):
		token = v.Token[:]
		wait = scalar[string](db, `SELECT SEC_TO_TIME(CAST(? AS DECIMAL(20,6)) / 1000000)`, v.Wait.Microseconds())
		if ip == "::12" {
			ip = "0::12" // four bytes are taken for an IPv4 address
		}
	}
	db.exec(`INSERT INTO foreign_row (id, note, words, numbers, doc, addr, network, ip, wait, opens, day, seen, millis, hash, token, lit,
		plain, born, big, home_street, home_floor)
		VALUES (?, '', ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, v.ID, words, numbers, document(v.Doc), v.Addr.String(), v.Network.String(), ip, wait,
		v.Opens.Format("15:04:05.999999"), v.Day.Format(time.DateOnly), v.Seen.Unix(), v.Millis.UnixMilli(), fmt.Sprint(v.Hash), token, lit,
		fmt.Sprint(v.Plain), v.Date.Time.Format(time.DateOnly), v.Big.String(), street, floor)
}

func TestAnyValueThatPlainSQLWroteIsReadFoundAndWrittenAlike(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onPgBouncer, "without the types of its parameters, pgx cannot write the rows to compare with")
		const count = 30
		createForeignRows(db)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[foreignRow]{})
		must(t, f.ValidateSchema(db.ctx))
		rows, r := repo.MustNew[foreignRow, int64](f), valueSource{rand.New(rand.NewPCG(*valueSeed, 0))}
		var want []*foreignRow
		for id := range int64(count) {
			want = append(want, &foreignRow{ID: id + 1, foreignFields: r.foreignFields(db)})
			r.fill(reflect.ValueOf(&want[id].Home).Elem())
			insertForeign(db, want[id])
		}
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			for i, read := range got(rows.FindAll(ctx)).ok(t) {
				equal(t, "row", read, want[i])
			}
		})
		db.wantSent(counts{Select: 1})

		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			for field := range reflect.TypeFor[foreignFields]().Fields() {
				if field.Type == reflect.TypeFor[[]string]() && !db.is(onPostgres) {
					continue // JSON in a text column is compared as it is spelled
				}
				column := got(repo.Named[foreignRow, any](field.Name)).ok(t)
				var all []any
				for _, e := range want {
					all = append(all, reflect.ValueOf(e.foreignFields).FieldByIndex(field.Index).Interface())
				}
				for i, v := range all[:5] {
					equal(t, field.Name+" finds its row", got(rows.Where(column.Eq(v), foreignID.Eq(want[i].ID)).Count(ctx)).ok(t), 1)
				}
				equal(t, field.Name+" finds all rows", got(rows.Where(column.In(all...)).Count(ctx)).ok(t), count)
				q := rows.Query().OrderBy(column.Desc())
				equal(t, "pages by "+field.Name, keysIn(rows, seekAll(ctx, t, q, 7)), keysIn(rows, got(q.All(ctx)).ok(t)))
			}
		})

		// A copy that Steward writes, and then updates, is stored as its original is.
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for _, e := range want {
				must(t, m.Persist(ctx, &foreignRow{ID: e.ID + count, foreignFields: e.foreignFields, Home: e.Home}))
			}
			must(t, m.Flush(ctx))
			for _, e := range want {
				find[foreignRow](ctx, t, m, e.ID+count).Note = "edited"
			}
		})
		columns := "numbers, addr, network, ip, wait, seen, millis, hash, token, lit, plain, big, home_street, home_floor, " + db.pick(
			"time(opens), date(day), date(born), words ->> 0, words ->> 1, doc ->> 0", "opens, day, born, words, doc",
			"opens, day, born, JSON_VALUE(words, '$[0]'), JSON_VALUE(words, '$[1]'), JSON_VALUE(doc, '$[0]')")
		db.wantRows(`SELECT `+columns+` FROM foreign_row WHERE note = 'edited' ORDER BY id`, db.rows(`SELECT `+columns+` FROM foreign_row WHERE note = '' ORDER BY id`)...)

		// So is a row of plain SQL's whose every field is edited to another's value.
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for i, e := range want {
				edited := find[foreignRow](ctx, t, m, count-i)
				edited.foreignFields, edited.Home = e.foreignFields, e.Home
			}
		})
		db.wantRows(`SELECT `+columns+` FROM foreign_row WHERE note = '' ORDER BY id DESC`, db.rows(`SELECT `+columns+` FROM foreign_row WHERE note = 'edited' ORDER BY id`)...)
	})
}

var foreignID = repo.Field(func(e *foreignRow) *int64 { return &e.ID })
