package integration

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"

	"github.com/go-playground/validator/v10"

	"github.com/steward/steward/pctx"
)

func TestValidationRunsBeforeAnythingIsSent(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			return errors.Join(m.Persist(ctx, &memo{ID: 1}), m.Persist(ctx, &member{ID: 3, Age: -1}), m.Persist(ctx, &ticket{}))
		}), pctx.ErrInvalid, "member")
		db.sent.WantTrips(t, 0)
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			find[member](ctx, t, m, 1).Age++
			find[member](ctx, t, m, 2).Age = -1
			return nil
		}), pctx.ErrInvalid, "member")
		db.sent.WantTrips(t, 2)
	})
}

func TestValidationJudgesOnlyWhatIsWrittenAsItIsThen(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		db.exec(`UPDATE "member" SET age = -1`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 1)
			must(t, m.Remove(ctx, find[member](ctx, t, m, 2)))
			e := &member{ID: 3, Age: -1}
			must(t, m.Persist(ctx, e))
			e.Age = 1
		})
		db.wantRows(memberRows, "1|ann|-1|1", "3||1|1")
	})
}

func TestAValidationErrorListsEveryFieldAndNoValue(t *testing.T) {
	type part struct {
		Quantity int `json:"qty" validate:"gt=0"`
	}
	type signup struct {
		ID    int64            `db:"id,pk"`
		Email string           `db:"email" json:"email" validate:"email"`
		Nick  sql.Null[string] `db:"nick" json:"nick" validate:"omitempty,max=3"`
		Parts []part           `db:"parts,json" json:"parts"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[signup]{})
		db.seed(f, &signup{ID: 1, Email: "a@example.com"})
		err := db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			return m.Persist(ctx, &signup{2, "private", sql.Null[string]{V: "private", Valid: true}, []part{{1}, {0}}})
		})
		invalid, ok := errors.AsType[*pctx.ValidationError](err)
		if !ok || strings.Contains(err.Error(), "private") {
			t.Fatalf("error is %v, want a ValidationError that quotes no value", err)
		}
		var got []string
		for _, field := range invalid.Fields {
			got = append(got, field.Field+" "+field.Pointer+" "+field.Rule)
		}
		equal(t, "fields", got, []string{"Email /email email", "Nick /nick max", "Parts[1].Quantity /parts/1/qty gt"})
	})
}

func TestACustomValidatorIsUsed(t *testing.T) {
	type pair struct {
		ID int64 `db:"id,pk"`
		N  int   `db:"n" validate:"even"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		v := validator.New()
		must(t, v.RegisterValidation("even", func(field validator.FieldLevel) bool { return field.Field().Int()%2 == 0 }))
		f := db.factoryWith(pctx.Config{Validator: v}, pctx.Entity[pair]{})
		db.seed(f, &pair{1, 2})
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &pair{2, 3}) }), pctx.ErrInvalid)
	})
}
