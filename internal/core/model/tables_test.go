package model_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/testing/testunit"
)

func definition(table driver.Table) string {
	text := fmt.Sprintf("%s(%s) key %v", table.Name, testunit.Columns(table.Columns), table.Key)
	for _, unique := range table.Uniques {
		text += fmt.Sprint(" unique ", unique)
	}
	for _, key := range table.ForeignKeys {
		text += fmt.Sprintf(" %v->%s%v", key.Columns, key.Table, key.References)
		if key.OnDelete == driver.Cascade {
			text += " cascade"
		}
	}
	for _, index := range table.Indexes {
		text += fmt.Sprint(" index ", index.Leading())
	}
	return text
}

func TestTables(t *testing.T) {
	type Seat struct {
		Row    string `db:"row,pk"`
		Number int    `db:"number,pk"`
	}
	type Ticket struct {
		keyed
		Seat testunit.Ref[Seat] `db:"seat_row+seat_number"`
	}
	type Badge struct {
		ID     int64               `db:"id,pk,unique"`
		Holder testunit.Ref[keyed] `db:"holder_id,unique=held"`
		Kind   string              `db:"kind,unique=held,index"`
		Code   string              `db:"code,unique,index"`
	}
	for _, c := range []struct {
		name  string
		types types
		want  []string
	}{
		{"a foreign key gets an index", types{of[player](), in[team]("app.teams")}, []string{
			"app.teams(id) key [id]",
			"player(id name team_id) key [id] [team_id]->app.teams[id] index [team_id]",
		}},
		{"a composite key", types{of[Seat](), of[Ticket]()}, []string{
			"seat(row number) key [row number]",
			"ticket(id seat_row seat_number) key [id] [seat_row seat_number]->seat[row number] index [seat_row seat_number]",
		}},
		{"no index repeats the start of another", types{of[keyed](), of[Badge]()}, []string{
			"keyed(id) key [id]",
			"badge(id holder_id kind code) key [id] unique [holder_id kind] unique [code] [holder_id]->keyed[id] index [kind]",
		}},
		{"a join table comes last and once", types{of[playlist](), of[song]()}, []string{
			"playlist(id) key [id]",
			"song(id) key [id]",
			"entry(list_id song_id place) key [list_id song_id] [list_id]->playlist[id] cascade [song_id]->song[id] cascade index [song_id]",
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var got []string
			for _, table := range testunit.Model(t, c.types...).Tables() {
				got = append(got, definition(table.Table))
			}
			testunit.Want(t, strings.Join(got, "\n"), strings.Join(c.want, "\n"))
		})
	}
}
