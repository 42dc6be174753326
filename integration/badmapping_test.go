package integration

import (
	"database/sql/driver"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

type valuerOnly struct{}

func (valuerOnly) Value() (driver.Value, error) { return "", nil }

func TestABadMappingNamesTypeFieldAndCure(t *testing.T) {
	type (
		Keyed struct {
			ID int64 `db:"id,pk"`
		}
		noKey   struct{ Name string }
		textKey struct {
			Code string `db:"code,pk,auto"`
		}
		intUUID struct {
			Serial int64 `db:"id,pk,uuid"`
		}
		pointerKey struct {
			Maybe *int64 `db:"id,pk"`
		}
		autoNotKey struct {
			Keyed
			Seq int64 `db:"seq,auto"`
		}
		misspelt struct {
			Keyed
			Rev int64 `db:"rev,optimistic"`
		}
		textVersion struct {
			Keyed
			Rev string `db:"rev,version"`
		}
		twoVersions struct {
			Keyed
			First  int `db:"a,version"`
			Second int `db:"b,version"`
		}
		intStamp struct {
			Keyed
			Born int64 `db:"born,created"`
		}
		sameColumn struct {
			Keyed
			Name  string
			Title string `db:"name"`
		}
		plainMap struct {
			Keyed
			Attrs map[string]string
		}
		plainStruct struct {
			Keyed
			Author *memo
		}
		halfCodec struct {
			Keyed
			Price valuerOnly
		}
		jsonChannel struct {
			Keyed
			Feed chan int `db:"feed,json"`
		}
		hiddenField struct {
			Keyed
			token string `db:"token"` //nolint:unused // the fault under test
		}
		embeddedPointer struct{ *Keyed }
		badPrecision    struct {
			Keyed
			At time.Time `db:"at,precision=9"`
		}
		badRule struct {
			Keyed
			Email string `validate:"emial"`
		}
		strayRef struct {
			Keyed
			Owner pctx.Ref[unmapped] `db:"owner_id"`
		}
	)
	db := pctxtest.SQLite(t)
	cases := map[string]struct {
		mapping     pctx.Mapping
		field, cure string
	}{
		"noKey":           {pctx.Entity[noKey]{}, "no key", "pk"},
		"textKey":         {pctx.Entity[textKey]{}, "Code", "integer"},
		"intUUID":         {pctx.Entity[intUUID]{}, "Serial", "uuid.UUID"},
		"pointerKey":      {pctx.Entity[pointerKey]{}, "Maybe", "cannot be NULL"},
		"autoNotKey":      {pctx.Entity[autoNotKey]{}, "Seq", "add pk"},
		"misspelt":        {pctx.Entity[misspelt]{}, "Rev", "version"},
		"textVersion":     {pctx.Entity[textVersion]{}, "Rev", "integer"},
		"twoVersions":     {pctx.Entity[twoVersions]{}, "Second", "keep it on one"},
		"intStamp":        {pctx.Entity[intStamp]{}, "Born", "time.Time"},
		"sameColumn":      {pctx.Entity[sameColumn]{}, "Title", "rename"},
		"plainMap":        {pctx.Entity[plainMap]{}, "Attrs", "json"},
		"plainStruct":     {pctx.Entity[plainStruct]{}, "Author", "pctx.Ref"},
		"halfCodec":       {pctx.Entity[halfCodec]{}, "Price", "sql.Scanner"},
		"jsonChannel":     {pctx.Entity[jsonChannel]{}, "Feed", "change the type"},
		"hiddenField":     {pctx.Entity[hiddenField]{}, "token", "export"},
		"embeddedPointer": {pctx.Entity[embeddedPointer]{}, "Keyed", "embed the struct"},
		"badPrecision":    {pctx.Entity[badPrecision]{}, "At", "0 to 6"},
		"badRule":         {pctx.Entity[badRule]{}, "Email", "emial"},
		"strayRef":        {pctx.Entity[strayRef]{}, "Owner", "Entity[unmapped]"},
		"memo":            {pctx.Entity[*memo]{}, "not a struct", "map the struct"},
	}
	var all []pctx.Mapping
	var names []string
	for name, c := range cases {
		all, names = append(all, c.mapping), append(names, name)
		t.Run(name, func(t *testing.T) {
			wantText(t, refusal(t, db, c.mapping), name, c.field, c.cure)
		})
	}
	t.Run("all at once", func(t *testing.T) { wantText(t, refusal(t, db, all...), names...) })
	t.Run("one type twice", func(t *testing.T) {
		wantText(t, refusal(t, db, pctx.Entity[memo]{}, pctx.Entity[memo]{Table: "other"}), "memo")
	})
	t.Run("one table twice", func(t *testing.T) {
		wantText(t, refusal(t, db, pctx.Entity[memo]{}, pctx.Entity[member]{Table: "memo"}), "memo", "member")
	})
}

func refusal(t *testing.T, db *pctx.Database, mappings ...pctx.Mapping) string {
	t.Helper()
	_, err := pctx.NewFactory(db, pctx.Config{}, mappings...)
	if err == nil {
		t.Fatal("NewFactory accepted the mapping")
	}
	return err.Error()
}

func TestEveryMistakeInOneTypeIsReportedAtOnce(t *testing.T) {
	type (
		stray struct {
			ID int64 `db:"id,pk"`
		}
		muddle struct {
			ID    int64           `db:"id,pk"`
			Name  string          `db:"name,uniq,indexed,size=big,version" validate:"emial"`
			Owner pctx.Ref[stray] `db:"owner_id"`
		}
	)
	wantText(t, refusal(t, pctxtest.SQLite(t), pctx.Entity[muddle]{}), `"uniq"`, `"indexed"`, "size=big", "tagged version", "emial", "Entity[stray]")
}

func TestAnOptionInThePlaceOfAColumnsNameIsRefused(t *testing.T) {
	type (
		slipped struct {
			ID    int64          `db:"pk,auto"`
			Email string         `db:"unique"`
			Name  string         `db:"size=10"`
			Memo  pctx.Ref[memo] `db:"required"`
		}
		meant struct {
			ID        int64  `db:"pk,pk"`
			Mandatory bool   `db:"required"`
			AutoMode  string `db:"auto"`
			Token     string `db:"unique,"`
			Revision  int64  `db:"version"`
		}
	)
	db := pctxtest.SQLite(t)
	wantText(t, refusal(t, db, pctx.Entity[memo]{}, pctx.Entity[slipped]{}), `db:",pk,auto"`, `db:",unique"`, `db:",size=10"`, `db:",required"`)
	must(t, errOf(pctx.NewFactory(db, pctx.Config{}, pctx.Entity[meant]{})))
}
