package otelpctx_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/semconv/v1.43.0/dbconv"
	"go.opentelemetry.io/otel/trace"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/otelpctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

type Member struct {
	ID      int64  `db:"id,pk"`
	Name    string `db:"name,unique,size=40"`
	Version int64  `db:"version,version"`
}

// club has the members 1 and 2. Every value in it has "private" in it.
type club struct {
	t       *testing.T
	db      *pctx.Database
	f       *pctx.Factory
	members *repo.Repository[Member, int64]
	system  string
	ctx     context.Context // observed, and inside a span
	sent    pctxtest.Recorder
	spans   *tracetest.InMemoryExporter
	reader  *sdkmetric.ManualReader
}

func eachClub(t *testing.T, test func(t *testing.T, c *club)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		c := &club{t: t, db: kind.Open(t, kind.DSN(t)), spans: tracetest.NewInMemoryExporter(), reader: sdkmetric.NewManualReader()}
		c.system = map[string]string{"sqlite": "sqlite", "mysql": "mysql", "pgx": "postgresql"}[c.db.DB().DriverName()]
		c.f = pctxtest.Factory(t, c.db, pctx.Config{CommentSQL: true}, pctx.Entity[Member]{Table: "members"})
		c.members = repo.MustNew[Member, int64](c.f)
		c.db.DB().MustExec("INSERT INTO members (id, name, version) VALUES (1, 'private1', 1), (2, 'private2', 1)")

		traces := sdktrace.NewTracerProvider(sdktrace.WithSyncer(c.spans))
		observer, err := otelpctx.New(c.db, otelpctx.Config{
			TracerProvider: traces,
			MeterProvider:  sdkmetric.NewMeterProvider(sdkmetric.WithReader(c.reader)),
			Attributes:     []attribute.KeyValue{attribute.String("db.namespace", "club")},
		})
		must(t, err)
		c.ctx, _ = traces.Tracer("test").Start(pctx.WithObserver(pctx.WithObserver(t.Context(), observer), &c.sent), "request")
		test(t, c)
		if exported := fmt.Sprintf("%+v %+v", c.spans.GetSpans(), c.metrics()); strings.Contains(exported, "private") {
			t.Errorf("a value was exported: %s", exported)
		}
	})
}

func (c *club) rename(name string, meanwhile func()) error {
	return c.f.Run(c.ctx, func(ctx context.Context) error {
		all, err := c.members.FindAll(ctx)
		must(c.t, err)
		all[0].Name = name
		meanwhile()
		return nil
	})
}

// span returns the first with the name, after checking that it has the attributes, given as key=value.
func (c *club) span(name string, attrs ...string) tracetest.SpanStub {
	c.t.Helper()
	var names []string
	for _, span := range c.spans.GetSpans() {
		if names = append(names, span.Name); span.Name == name {
			if set := attribute.NewSet(span.Attributes...); !has(set, attrs) {
				c.t.Errorf("%s has %s, want %q", name, set.Encoded(attribute.DefaultEncoder()), attrs)
			}
			return span
		}
	}
	c.t.Fatalf("no span %q among %q", name, names)
	return tracetest.SpanStub{}
}

func has(set attribute.Set, attrs []string) bool {
	return !slices.ContainsFunc(attrs, func(attr string) bool {
		key, want, _ := strings.Cut(attr, "=")
		got, ok := set.Value(attribute.Key(key))
		return !ok || want != "*" && fmt.Sprint(got.AsInterface()) != want
	})
}

func (c *club) metrics() []metricdata.Metrics {
	var data metricdata.ResourceMetrics
	must(c.t, c.reader.Collect(context.Background(), &data))
	return data.ScopeMetrics[0].Metrics
}

// wantMeasured checks the number of durations, or the sum of counts, that have the attributes.
func (c *club) wantMeasured(instrument interface {
	Name() string
	Unit() string
}, want int, attrs ...string) {
	c.t.Helper()
	got := 0
	add := func(set attribute.Set, n int) {
		if has(set, attrs) {
			got += n
		}
	}
	for _, m := range c.metrics() {
		if m.Name != instrument.Name() || m.Unit != instrument.Unit() {
			continue
		}
		switch data := m.Data.(type) {
		case metricdata.Histogram[float64]:
			for _, p := range data.DataPoints {
				add(p.Attributes, int(p.Count))
			}
		case metricdata.Histogram[int64]:
			for _, p := range data.DataPoints {
				add(p.Attributes, int(p.Sum))
			}
		case metricdata.Sum[int64]:
			for _, p := range data.DataPoints {
				add(p.Attributes, int(p.Value))
			}
		}
	}
	if got != want {
		c.t.Errorf("%s with %q: got %d, want %d", instrument.Name(), attrs, got, want)
	}
}

type transactions struct{}

func (transactions) Name() string { return "steward.transactions" }
func (transactions) Unit() string { return "{transaction}" }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEachStatementIsAClientSpanUnderTheCallers(t *testing.T) {
	eachClub(t, func(t *testing.T, c *club) {
		must(t, c.rename("private3", func() {}))
		c.span("SELECT members", "db.system.name="+c.system, "db.namespace=club", "db.query.summary=SELECT members",
			"db.query.text=*", "db.response.returned_rows=2", "steward.cause=query Member", "steward.round_trip=1")
		update, flush := c.span("UPDATE members", "steward.cause=commit"), c.span("flush", "steward.cause=commit", "steward.rows_written=1")
		if update.StartTime.Before(flush.StartTime) || update.EndTime.After(flush.EndTime) || !update.EndTime.After(update.StartTime) {
			t.Errorf("the UPDATE ran from %v to %v, and its flush from %v to %v", update.StartTime, update.EndTime, flush.StartTime, flush.EndTime)
		}
		clients := 0
		for _, span := range c.spans.GetSpans() {
			if !span.Parent.Equal(trace.SpanContextFromContext(c.ctx)) || span.Status.Code != codes.Unset {
				t.Errorf("%s has the parent %v and the status %v", span.Name, span.Parent, span.Status)
			}
			if span.SpanKind == trace.SpanKindClient {
				clients++
			}
		}
		if want := len(c.sent.Statements()); clients != want {
			t.Errorf("%d client spans for %d statements", clients, want)
		}
	})
}

func TestMetricsHaveTheConventionalNamesAndUnits(t *testing.T) {
	eachClub(t, func(t *testing.T, c *club) {
		must(t, c.rename("private3", func() {}))
		c.wantMeasured(dbconv.ClientOperationDuration{}, len(c.sent.Statements()), "db.system.name="+c.system, "db.namespace=club")
		c.wantMeasured(dbconv.ClientOperationDuration{}, 1, "db.query.summary=UPDATE members")
		c.wantMeasured(dbconv.ClientOperationDuration{}, 0, "db.query.text=*")
		c.wantMeasured(dbconv.ClientResponseReturnedRows{}, 2)
		c.wantMeasured(dbconv.ClientConnectionWaitTime{}, 2, "db.client.connection.pool.name=primary")
		c.wantMeasured(dbconv.ClientConnectionUseTime{}, 2, "db.client.connection.pool.name=primary")
		c.wantMeasured(transactions{}, 1, "steward.outcome=commit")
	})
}

func TestAReplicasConnectionsAreMeasuredApart(t *testing.T) {
	c := &club{t: t, reader: sdkmetric.NewManualReader()}
	observer, err := otelpctx.New(pctxtest.SQLite(t), otelpctx.Config{MeterProvider: sdkmetric.NewMeterProvider(sdkmetric.WithReader(c.reader))})
	must(t, err)
	for _, replica := range []bool{true, false, false} {
		observer.Observe(t.Context(), pctx.Event{Kind: pctx.EventAcquire, Unit: 1, Replica: replica})
		observer.Observe(t.Context(), pctx.Event{Kind: pctx.EventRelease, Unit: 1})
	}
	c.wantMeasured(dbconv.ClientConnectionUseTime{}, 1, "db.client.connection.pool.name=replica")
	c.wantMeasured(dbconv.ClientConnectionUseTime{}, 2, "db.client.connection.pool.name=primary")
}

func TestAFailureHasATypeAndACodeButNoMessage(t *testing.T) {
	eachClub(t, func(t *testing.T, c *club) {
		if err := c.rename("private2", func() {}); !errors.Is(err, pctx.ErrDuplicate) {
			t.Fatal(err)
		}
		code := map[string]string{"sqlite": "2067", "postgresql": "23505", "mysql": "1062"}[c.system]
		if span := c.span("UPDATE members", "error.type=duplicate", "db.response.status_code="+code); span.Status.Code != codes.Error {
			t.Errorf("the status is %v", span.Status)
		}
		c.wantMeasured(dbconv.ClientOperationDuration{}, 1, "error.type=duplicate")

		if err := c.rename("private3", func() { c.db.DB().MustExec("UPDATE members SET version = 2") }); !errors.Is(err, pctx.ErrStale) {
			t.Fatal(err)
		}
		c.wantMeasured(transactions{}, 1, "steward.outcome=rollback", "error.type=stale")
	})
}

func TestLiteralsInHandWrittenSQLAreNotExported(t *testing.T) {
	eachClub(t, func(t *testing.T, c *club) {
		must(t, c.f.Run(c.ctx, func(ctx context.Context) error {
			_, err := c.members.Raw(ctx, "SELECT * FROM members WHERE name = 'private1'")
			return err
		}))
		c.span("SELECT members", "db.query.text=SELECT * FROM members WHERE name = ?")
	})
}

func TestTheZeroConfigWorksAndANilDatabaseIsRefused(t *testing.T) {
	db := pctxtest.SQLite(t)
	observer, err := otelpctx.New(db, otelpctx.Config{})
	must(t, err)
	f := pctxtest.Factory(t, db, pctx.Config{Observers: []pctx.Observer{observer}}, pctx.Entity[Member]{})
	must(t, f.Run(t.Context(), func(ctx context.Context) error { return repo.MustNew[Member, int64](f).Persist(ctx, &Member{ID: 1}) }))

	if _, err := otelpctx.New(nil, otelpctx.Config{}); err == nil || !strings.Contains(err.Error(), "database is nil") {
		t.Errorf("got %v", err)
	}
}
