package web_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type listed struct {
	Items []struct{ ID int }
	Next  *string
}

func (r reply) ids() []int {
	r.t.Helper()
	var page listed
	r.is(200).decode(&page)
	var ids []int
	for _, item := range page.Items {
		ids = append(ids, item.ID)
	}
	return ids
}

// walk follows the Link headers from target, and returns the keys on all pages.
func (a *app) walk(target string) (ids []int) {
	a.t.Helper()
	for target != "" {
		got := a.do("GET", target, "")
		ids = append(ids, got.ids()...)
		target, _, _ = strings.Cut(strings.TrimPrefix(got.header.Get("Link"), "<"), ">")
	}
	return ids
}

var userName = repo.Field(func(u *user) *string { return &u.Name })

func withFourUsers(t testing.TB, options ...func(*app, *userResource)) *app {
	a := usersApp(t, options...)
	for _, body := range []string{
		`{"name":"Ada","age":36,"nickname":"100%","active":true,"born":"1815-12-10"}`,
		`{"name":"Bob","age":20,"nickname":"1000"}`,
		`{"name":"O'Hara, Adam","age":36,"born":"1990-01-01T10:00:00Z"}`,
		`{"name":"Zoë","age":0,"nickname":""}`,
	} {
		a.do("POST", "/users", body).is(201)
	}
	a.sql.Reset()
	return a
}

func TestFiltersAndSorts(t *testing.T) {
	a := withFourUsers(t)
	for query, want := range map[string][]int{
		"":                                  {1, 2, 3, 4},
		"limit=&cursor=&sort=":              {1, 2, 3, 4},
		"name=Zo%C3%AB":                     {4},
		"name=Ada&name=O'Hara,+Adam":        {1, 3},
		"name='+OR+1%3D1+--":                nil,
		"age=0":                             {4},
		"age.gt=0&age.lt=36":                {2},
		"age.gte=20&age.lte=20":             {2},
		"active=false&id.ne=2&id.ne=3":      {4},
		"nickname=":                         {4},
		"nickname.ne=1000":                  {1, 3, 4},
		"nickname.null=true":                {3},
		"nickname.null=false&limit=2":       {1, 2},
		"nickname.contains=0%25":            {1},
		"nickname.prefix=1_":                nil,
		"name.prefix=Ada":                   {1},
		"name.contains=ADA":                 nil,
		"name.icontains=ADA":                {1, 3},
		"born.lt=1900-01-01":                {1},
		"born=1990-01-01T12:00:00+02:00":    {3},
		"sort=-id":                          {4, 3, 2, 1},
		"sort=-age,-name":                   {3, 1, 2, 4},
		"sort=+age&sort=-name&age.gte=%2B1": {2, 3, 1},
	} {
		if got := a.do("GET", "/users?"+query, "").ids(); !slices.Equal(got, want) {
			t.Errorf("%s gave %v; want %v", query, got, want)
		}
	}
	a.do("POST", "/baskets", `{}`).is(201)
	a.do("POST", "/baskets", `{"ownerId":2}`).is(201)
	if got := a.do("GET", "/baskets?ownerId=2", "").ids(); !slices.Equal(got, []int{2}) {
		t.Errorf("the filter on a reference gave %v", got)
	}
}

func TestABadListParameterIsRefusedBeforeAnySQL(t *testing.T) {
	a := withFourUsers(t)
	for query, parameter := range map[string]string{
		"sort=" + url.QueryEscape("name; DROP TABLE users"): "sort",
		"sort=name+desc": "sort", "sort=password": "sort", "sort=role": "sort", "sort=Name": "sort", "sort=--name": "sort", "sort=name,-name": "sort",
		"password=x": "password", "surname=Ada": "surname", "age[gte]=1": "age[gte]", "age.contains=1": "age.contains", "name.null=true": "name.null",
		"age=old": "age", "age=": "age", "age=1.5": "age", "age=99999999999999999999": "age", "active=maybe": "active", "born=01/02/1990": "born",
		"name=%00": "name", "name=%FF": "name", "name.contains=" + strings.Repeat("a", 1001): "name.contains",
		strings.Repeat("id=1&", 21): "id",
		"limit=0":                   "limit", "limit=-1": "limit", "limit=101": "limit", "limit=ten": "limit", "limit=1&limit=2": "limit",
	} {
		a.do("GET", "/users?"+query, "").is(400).blames(parameter)
	}
	for _, query := range []string{"name=%zz", "name=a;b", "cursor=nonsense", "cursor=%00"} {
		a.do("GET", "/users?"+query, "").is(400)
	}
	a.sql.WantStatements(t, pctxtest.Counts{})
}

func TestLinksVisitEachRowOnceWhenAllShareOneSortValue(t *testing.T) {
	a := usersApp(t)
	const rows = 500
	for range rows {
		a.serve(request("POST", "/users", `{"name":"Same & same"}`)).is(201)
	}
	a.do("POST", "/users", `{"name":"Other"}`).is(201)
	link := regexp.MustCompile(`^<(/users\?.+)>; rel="next"$`)
	for _, sort := range []string{"name", "-age,name", "nickname"} {
		var seen []int
		for target := "/users?limit=50&name=Same+%26+same&sort=" + sort; target != ""; {
			got := a.do("GET", target, "")
			seen = append(seen, got.ids()...)
			var page listed
			got.decode(&page)
			target = ""
			if match := link.FindStringSubmatch(got.header.Get("Link")); match != nil {
				target = match[1]
			}
			if (page.Next == nil) != (target == "") || len(page.Items) != 50 {
				t.Fatalf("a page of %d has the cursor %v and the link %q", len(page.Items), page.Next, target)
			}
		}
		if slices.Sort(seen); len(seen) != rows || len(slices.Compact(seen)) != rows {
			t.Errorf("sorted by %s, saw %v", sort, seen)
		}
	}
	var first listed
	a.do("GET", "/users?sort=name", "").decode(&first)
	if len(first.Items) != 20 {
		t.Errorf("the default page has %d items", len(first.Items))
	}
	a.do("GET", "/users?sort=age&cursor="+url.QueryEscape(*first.Next), "").is(400).says("cursor")
}

func TestAListLoadsEachAssociationOnce(t *testing.T) {
	a := withFourUsers(t)
	for i := range 12 {
		a.do("POST", "/baskets", fmt.Sprintf(`{"ownerId":%d,"lines":[{"quantity":1},{"quantity":2}]}`, 1+i%4)).is(201)
	}
	a.sql.Reset()
	var page struct{ Items []basketView }
	a.do("GET", "/baskets", "").is(200).decode(&page)
	if last := page.Items[11]; last.Owner.Name != "Zoë" || len(last.Lines) != 2 {
		t.Errorf("the last basket is %+v", last)
	}
	a.sql.WantStatements(t, pctxtest.Counts{Select: 3})
}

func TestTheClientsSortOutranksTheDefaultAndTheHooksOrder(t *testing.T) {
	for defaultSort, cases := range map[string]map[string][]int{
		"":     {"": {4, 3, 2, 1}, "sort=id": {1, 2, 3, 4}, "sort=age": {4, 2, 3, 1}},
		"-age": {"": {3, 1, 2, 4}, "sort=": {3, 1, 2, 4}, "sort=name": {1, 2, 3, 4}},
	} {
		a := withFourUsers(t, func(_ *app, r *userResource) {
			r.DefaultSort = defaultSort
			r.ListQuery = func(_ context.Context, q repo.Query[user]) (repo.Query[user], error) {
				return q.OrderBy(userName.Desc()), nil
			}
		})
		for query, want := range cases {
			if got := a.walk("/users?limit=1&" + query); !slices.Equal(got, want) {
				t.Errorf("with the default %q, %q gave %v; want %v", defaultSort, query, got, want)
			}
		}
		if defaultSort != "" && !strings.Contains(string(a.api.OpenAPI()), `"default": "-age"`) {
			t.Error("the document lacks the default sort")
		}
		wantPanic(t, "add any other field to Sorts", func() { web.Mount(a.api, "/x", userResource{Repo: a.users, DefaultSort: "-age"}) })
	}
}

func TestAListQueryThatStartsAfreshCannotLoseTheSortInSilence(t *testing.T) {
	var order []repo.Order[user]
	a := withFourUsers(t, func(a *app, r *userResource) {
		r.ListQuery = func(context.Context, repo.Query[user]) (repo.Query[user], error) {
			return a.users.Where(userName.Ne("Bob")).OrderBy(order...), nil
		}
	})
	if got := a.walk("/users?sort=-name&age=36"); !slices.Equal(got, []int{3, 1}) {
		t.Errorf("got %v", got)
	}
	order = append(order, userName.Asc())
	for _, sort := range []string{"-name", "age", "name,age"} {
		a.serve(request("GET", "/users?sort="+sort, "")).is(500)
	}
}

func TestListLimitsCanBeSet(t *testing.T) {
	a := newApp(t, web.Limits{MaxPage: 1, Filters: 1})
	web.Mount(a.api, "/users", userResource{Repo: a.users, Filters: []string{"age"}})
	a.do("POST", "/users", `{"name":"a"}`).is(201)
	a.do("POST", "/users", `{"name":"b"}`).is(201)
	if got := a.do("GET", "/users", "").ids(); len(got) != 1 {
		t.Errorf("got %v", got)
	}
	a.do("GET", "/users?limit=2", "").is(400).says("from 1 to 1")
	a.do("GET", "/users?age.gt=1&age.lt=9", "").is(400).says("limit of 1")
}

func FuzzListQuery(f *testing.F) {
	a := withFourUsers(f)
	var page listed
	a.do("GET", "/users?limit=1&sort=-nickname,age", "").decode(&page)
	f.Add("limit=1&sort=-nickname,age&cursor=" + url.QueryEscape(*page.Next))
	f.Add("name.icontains=%5C_&age.gte=1e1&born.lt=2024-01-01+10:00&nickname.null=0&id=1&id=2")
	f.Fuzz(func(t *testing.T, query string) {
		r := request("GET", "/users", "")
		r.URL.RawQuery = query
		if got := a.serve(r); got.status != http.StatusOK && got.status != http.StatusBadRequest {
			t.Fatalf("%q gave %d %s", query, got.status, got.text)
		}
	})
}
