package integration

import (
	"encoding/csv"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

// loadChinook creates the Chinook tables and commits all their rows as one unit of work, in a shuffled order.
func loadChinook(db *testDB) *pctx.Factory {
	db.t.Helper()
	entities := readChinook(db.t)
	f := createChinook(db)
	db.seed(f, entities...)
	return f
}

// readChinook returns every row as a new entity, shuffled. References are set by key, and playlists hold their tracks.
func readChinook(t *testing.T) []any {
	t.Helper()
	var all []any
	chinookEntities[chinookGenre](t, "Genre", &all)
	chinookEntities[chinookMediaType](t, "MediaType", &all)
	chinookEntities[chinookArtist](t, "Artist", &all)
	chinookEntities[chinookAlbum](t, "Album", &all)
	chinookEntities[chinookEmployee](t, "Employee", &all)
	chinookEntities[chinookCustomer](t, "Customer", &all)
	chinookEntities[chinookInvoice](t, "Invoice", &all)
	chinookEntities[chinookInvoiceLine](t, "InvoiceLine", &all)
	tracks := chinookEntities[chinookTrack](t, "Track", &all)
	playlists := chinookEntities[chinookPlaylist](t, "Playlist", &all)

	random := rand.New(rand.NewPCG(15, 607))
	_, links := chinookCSV(t, "PlaylistTrack")
	random.Shuffle(len(links), func(i, j int) { links[i], links[j] = links[j], links[i] })
	for _, link := range links {
		playlists[link[0]].Tracks.Add(tracks[link[1]])
	}
	random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

func chinookCSV(t *testing.T, table string) (header []string, records [][]string) {
	t.Helper()
	dir := os.Getenv("CHINOOK_DIR")
	switch {
	case dir == "" && os.Getenv("CI") != "":
		t.Fatal("CI is set but CHINOOK_DIR is not; set it to the folder of the Chinook CSV files")
	case dir == "":
		t.Skip("set CHINOOK_DIR to the folder of the Chinook CSV files")
	}
	file, err := os.Open(filepath.Join(dir, table+".csv"))
	must(t, err)
	defer file.Close()
	records, err = csv.NewReader(file).ReadAll()
	must(t, err)
	return records[0], records[1:]
}

// chinookEntities reads one table, appends its entities to all, and returns them by the text of their keys.
func chinookEntities[T any](t *testing.T, table string, all *[]any) map[string]*T {
	t.Helper()
	header, records := chinookCSV(t, table)
	fields := map[string][]int{}
	for field := range reflect.TypeFor[T]().Fields() {
		column, _, _ := strings.Cut(field.Tag.Get("db"), ",")
		fields[column] = field.Index
	}
	byKey := map[string]*T{}
	for _, record := range records {
		e := new(T)
		for i, text := range record {
			if text != `\N` {
				must(t, setChinookField(reflect.ValueOf(e).Elem().FieldByIndex(fields[header[i]]), text))
			}
		}
		byKey[record[0]], *all = e, append(*all, e)
	}
	return byKey
}

func setChinookField(field reflect.Value, text string) (err error) {
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(field.Type().Elem()))
		field = field.Elem()
	}
	switch p := field.Addr().Interface().(type) {
	case *string:
		*p = text
	case *int64:
		*p, err = strconv.ParseInt(text, 10, 64)
	case *decimal.Decimal:
		*p, err = decimal.NewFromString(text)
	case *time.Time:
		*p, err = time.Parse("2006-01-02T15:04:05", text)
	default:
		key, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return err
		}
		return p.(interface{ SetKey(any) error }).SetKey(key)
	}
	return err
}
