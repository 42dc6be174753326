package mapping_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/testing/testunit"
)

// keyed gives a struct a key.
type keyed struct {
	ID int64 `db:"id,pk"`
}

func problemOf[T any]() error {
	_, err := mapping.Of[T]()
	return err
}

func TestTagErrors(t *testing.T) {
	for _, c := range []struct {
		name string
		err  error
		want string
	}{
		{"no struct", problemOf[int](), "int is not a struct"},
		{"no key", problemOf[struct{ F int }](), "has no key; tag a field with pk"},
		{"unknown option", problemOf[struct {
			keyed
			F string `db:"f,uniq"`
		}](), `.F has the option "uniq", which means nothing here`},
		{"option without its value", problemOf[struct {
			keyed
			F string `db:"f,size"`
		}](), `.F has the option "size", which means nothing here`},
		{"option in place of the name", problemOf[struct {
			keyed
			F string `db:"unique"`
		}](), ".F has the option unique where its column's name goes"},
		{"size that is no number", problemOf[struct {
			keyed
			F string `db:"f,size=big"`
		}](), ".F has size=big; give a whole number"},
		{"size of an integer", problemOf[struct {
			keyed
			F int `db:"f,size=3"`
		}](), ".F has a size, which is for text, bytes and decimals"},
		{"scale above size", problemOf[struct {
			keyed
			F string `db:"f,size=2,scale=3"`
		}](), ".F has a scale but no size to hold it"},
		{"precision of text", problemOf[struct {
			keyed
			F string `db:"f,precision=3"`
		}](), ".F has precision, which is for times"},
		{"unknown unit", problemOf[struct {
			keyed
			F time.Time `db:"f,unix=ns"`
		}](), ".F has unix=ns; use unix for seconds, or unix=ms"},
		{"two roles", problemOf[struct {
			keyed
			F int `db:"f,version,generated"`
		}](), ".F is tagged both version and generated"},
		{"auto without pk", problemOf[struct {
			keyed
			F int `db:"f,auto"`
		}](), ".F is tagged auto or uuid but is not the key"},
		{"two generated parts of a key", problemOf[struct {
			ID int    `db:"id,pk,auto"`
			F  string `db:"f,pk,uuid"`
		}](), ".F and ID are both generated parts of the key"},
		{"a stamp as the whole key", problemOf[struct {
			F time.Time `db:"f,pk,created"`
		}](), ".F is tagged both pk and created"},
		{"float as a key", problemOf[struct {
			keyed
			F float64 `db:"f,pk"`
		}](), ".F is a key of type float64"},
		{"text as a version", problemOf[struct {
			keyed
			F string `db:"f,version"`
		}](), ".F is tagged version but is a string"},
		{"one column twice", problemOf[struct {
			keyed
			F int `db:"ID"`
		}](), `.F and ID both map to the column "ID"`},
		{"rel on a plain field", problemOf[struct {
			keyed
			F int `rel:"x"`
		}](), ".F has a rel tag but is not an association"},
		{"collection without rel", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag]
		}](), ".F does not say how its rows are found"},
		{"collection with a column", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"f" rel:"x"`
		}](), ".F has a rel tag, so it has no column of its own"},
		{"no reference back", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"x"`
		}](), `.F has rel:"x", but Tag has no such reference`},
		{"through without to", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j"`
		}](), ".F needs both through and to"},
		{"too many join columns", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a+b,through=j,to=c"`
		}](), ".F must name one join column for each column of each key"},
		{"one join column for both sides", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j,to=a"`
		}](), ".F uses one join column for both sides"},
		{"orphans through a join table", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j,to=b,orphans"`
		}](), ".F has orphans, but its rows may belong to others too"},
		{"removal through a join table", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j,to=b,cascade=remove"`
		}](), ".F has cascade=remove, but its rows may belong to others too"},
		{"order and index", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j,to=b,order=id,index=n"`
		}](), ".F has both order and index"},
		{"order by no column", problemOf[struct {
			keyed
			F testunit.Many[testunit.Tag] `db:"-" rel:"a,through=j,to=b,order=-x"`
		}](), `.F is ordered by "x"; name a column of Tag`},
		{"unknown cascade", problemOf[struct {
			keyed
			F testunit.Ref[testunit.Tag] `db:"f,cascade=all"`
		}](), ".F has cascade=all; use cascade"},
		{"reference wider than its key", problemOf[struct {
			keyed
			F testunit.Ref[testunit.Tag] `db:"a+b"`
		}](), ".F names 2 columns, but the key of Tag has 1"},
		{"text as a stamp", problemOf[struct {
			keyed
			F string `db:"f,created"`
		}](), ".F is tagged created but is a string"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
				t.Errorf("got %v, want an error with %q", c.err, c.want)
			}
		})
	}
}

func TestEveryProblemIsListed(t *testing.T) {
	type Leaf struct{ N int }
	type Root struct {
		keyed
		Count string `db:"count,version"`
		Leaf  testunit.Ref[Leaf]
	}
	testunit.Want(t, fmt.Sprint(problemOf[Root]()), "Root.Count is tagged version but is a string; use an integer type such as int64\n"+
		"Leaf has no key; tag a field with pk, as in `db:\"id,pk,auto\"`")
}

func TestTags(t *testing.T) {
	type Address struct{ City string }
	type Account struct {
		ID       int64   `db:"id,pk,auto"`
		FullName string  `db:",size=40"`
		Email    *string `db:"mail,unique,required"`
		Nick     *string
		Region   int     `db:"region,unique=seat"`
		Seat     int     `db:"seat,unique=seat"`
		Price    string  `db:"price,type=numeric(10,2),index"`
		Home     Address `db:"home_,embed"`
		Team     testunit.Ref[testunit.Team]
		Rev      int32     `db:"rev,version"`
		Born     time.Time `db:"born,created"`
		Seen     time.Time `db:"seen,updated"`
		Slug     string    `db:"slug,generated"`
		Skipped  string    `db:"-"`
	}
	k := testunit.Type[Account]()
	names := func(columns []*mapping.Column) string { return strings.Join(mapping.Names(columns), "+") }
	those := func(is func(*mapping.Column) bool) string {
		return names(slices.DeleteFunc(slices.Clone(k.Columns), func(c *mapping.Column) bool { return !is(c) }))
	}
	for _, c := range []struct{ name, got, want string }{
		{"columns", names(k.Columns), "id+full_name+mail+nick+region+seat+price+home_city+team_id+rev+born+seen+slug"},
		{"key", names(k.Key), "id"},
		{"roles", names([]*mapping.Column{k.Auto, k.Version, k.Created, k.Updated}), "id+rev+born+seen"},
		{"uniques", testunit.Join(k.Uniques, names), "mail region+seat"},
		{"nullable", those(func(c *mapping.Column) bool { return c.Nullable }), "nick+team_id"},
		{"indexed", those(func(c *mapping.Column) bool { return c.Indexed }), "price"},
		{"sized", those(func(c *mapping.Column) bool { return c.Size == 40 }), "full_name"},
		{"set by the flush or the database", those(k.ServerManaged), "id+rev+born+seen+slug"},
		{"a comma in parentheses", k.Column("price").Type, "numeric(10,2)"},
		{"an embedded field", k.Column("home_city").Field, "Home.City"},
	} {
		t.Run(c.name, func(t *testing.T) { testunit.Want(t, c.got, c.want) })
	}
}

func TestCascadeOptions(t *testing.T) {
	type Node struct {
		keyed
		Parent  testunit.Ref[Node]
		Plain   testunit.Many[Node] `db:"-" rel:"parent_id"`
		All     testunit.Many[Node] `db:"-" rel:"parent_id,cascade"`
		Save    testunit.Many[Node] `db:"-" rel:"parent_id,cascade=save"`
		Remove  testunit.Many[Node] `db:"-" rel:"parent_id,cascade=remove"`
		Orphans testunit.Many[Node] `db:"-" rel:"parent_id,orphans"`
		Linked  testunit.Many[Node] `db:"-" rel:"a,through=j,to=b,cascade"`
	}
	type traits struct{ cascade, nests, removes, owned bool }
	want := map[string]traits{
		"Parent":  {},
		"Plain":   {},
		"All":     {cascade: true, nests: true, removes: true, owned: true},
		"Save":    {cascade: true, owned: true},
		"Remove":  {removes: true},
		"Orphans": {removes: true, owned: true},
		"Linked":  {cascade: true, nests: true, owned: true},
	}
	assocs := testunit.Type[Node]().Assocs
	testunit.Want(t, len(assocs), len(want))
	for _, a := range assocs {
		t.Run(a.Field, func(t *testing.T) { testunit.Want(t, traits{a.Cascade, a.Nests, a.Removes, a.Owned()}, want[a.Field]) })
	}
}
