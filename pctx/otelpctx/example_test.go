package otelpctx_test

import (
	"context"
	"fmt"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/otelpctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

func ExampleNew() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	db, err := sqlite.Open(":memory:")
	check(err)
	defer db.Close()
	db.DB().MustExec("CREATE TABLE members (id INTEGER PRIMARY KEY, name TEXT, version INTEGER); INSERT INTO members VALUES (1, 'Ada', 1)")

	exporter := tracetest.NewInMemoryExporter()
	traces := sdktrace.NewTracerProvider(sdktrace.WithSyncer(exporter))
	observer, err := otelpctx.New(db, otelpctx.Config{TracerProvider: traces})
	check(err)
	f, err := pctx.NewFactory(db, pctx.Config{Observers: []pctx.Observer{observer}}, pctx.Entity[Member]{Table: "members"})
	check(err)

	members := repo.MustNew[Member, int64](f)
	check(f.Run(context.Background(), func(ctx context.Context) error {
		member, err := members.FindByID(ctx, 1)
		if err == nil {
			member.Name = "Grace"
		}
		return err
	}))
	for _, span := range exporter.GetSpans() {
		fmt.Println(span.SpanKind, span.Name)
	}
	// Output:
	// client SELECT members
	// client BEGIN
	// client UPDATE members
	// client COMMIT
	// internal flush
}
