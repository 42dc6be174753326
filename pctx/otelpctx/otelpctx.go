// Package otelpctx reports what Managers do as OpenTelemetry spans and metrics, by the semantic conventions for databases.
//
// Put the observer that [New] returns in pctx.Config.Observers. Each statement becomes a client span under the span in
// the caller's context, and each flush an internal span beside its statements. A span is made when its work has ended, with
// the times that were measured.
//
// No value leaves the process: arguments, keys and error messages are never read, and literals in SQL become "?".
package otelpctx

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.43.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/steward/steward/pctx"
)

const scope = "github.com/steward/steward/pctx/otelpctx"

// The attributes that the conventions have no name for.
const (
	causeKey   = attribute.Key("steward.cause")
	tripKey    = attribute.Key("steward.round_trip")
	rowsKey    = attribute.Key("steward.rows_written")
	outcomeKey = attribute.Key("steward.outcome")
)

// Config is the settings of an observer. Its zero value works.
type Config struct {
	// TracerProvider receives the spans; nil means the global one.
	TracerProvider trace.TracerProvider
	// MeterProvider receives the metrics; nil means the global one.
	MeterProvider metric.MeterProvider
	// Attributes are added to every span and measurement. Give db.namespace, server.address and server.port here.
	Attributes []attribute.KeyValue
}

type observer struct {
	system string
	common []attribute.KeyValue
	tracer trace.Tracer

	duration, wait, use metric.Float64Histogram
	returned            metric.Int64Histogram
	transactions        metric.Int64Counter

	onReplica sync.Map // the units that hold a replica's connection
}

// New returns the observer for a Factory on db. It is safe for concurrent use.
func New(db *pctx.Database, cfg Config) (pctx.Observer, error) {
	if db == nil {
		return nil, errors.New("otelpctx: the database is nil; pass the one that the Factory will use")
	}
	if cfg.TracerProvider == nil {
		cfg.TracerProvider = otel.GetTracerProvider()
	}
	if cfg.MeterProvider == nil {
		cfg.MeterProvider = otel.GetMeterProvider()
	}
	o := &observer{system: systemOf(db), tracer: cfg.TracerProvider.Tracer(scope, trace.WithSchemaURL(semconv.SchemaURL))}
	o.common = slices.Concat([]attribute.KeyValue{semconv.DBSystemNameKey.String(o.system)}, cfg.Attributes)
	if err := o.makeInstruments(cfg.MeterProvider.Meter(scope, metric.WithSchemaURL(semconv.SchemaURL))); err != nil {
		return nil, fmt.Errorf("otelpctx: %w", err)
	}
	return o, nil
}

func systemOf(db *pctx.Database) string {
	switch name := fmt.Sprintf("%T", db.DB().Driver()) + db.DB().DriverName(); { // importing the drivers would link them all
	case strings.Contains(name, "sqlite"):
		return "sqlite"
	case strings.Contains(name, "mysql"):
		return "mysql"
	}
	return "postgresql"
}

func (o *observer) makeInstruments(meter metric.Meter) error {
	var errs [5]error
	seconds := func(name, description string) (metric.Float64Histogram, error) {
		return meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(description),
			metric.WithExplicitBucketBoundaries(0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10))
	}
	o.duration, errs[0] = seconds("db.client.operation.duration", "Duration of database client operations.")
	o.wait, errs[1] = seconds("db.client.connection.wait_time", "The time it took to obtain an open connection from the pool.")
	o.use, errs[2] = seconds("db.client.connection.use_time", "The time between borrowing a connection and returning it to the pool.")
	o.returned, errs[3] = meter.Int64Histogram("db.client.response.returned_rows", metric.WithUnit("{row}"),
		metric.WithDescription("The actual number of records returned by the database operation."),
		metric.WithExplicitBucketBoundaries(1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10000))
	o.transactions, errs[4] = meter.Int64Counter("steward.transactions", metric.WithUnit("{transaction}"),
		metric.WithDescription("Transactions that have ended, by outcome."))
	return errors.Join(errs[:]...)
}

func (o *observer) Observe(ctx context.Context, e pctx.Event) {
	switch e.Kind {
	case pctx.EventStatement:
		o.statement(ctx, e)
	case pctx.EventFlush:
		o.span(ctx, e, "flush", trace.SpanKindInternal, append(o.attributes(e.Err), causeKey.String(e.Cause), rowsKey.Int64(e.Rows)))
	case pctx.EventAcquire:
		if e.Replica && e.Err == nil {
			o.onReplica.Store(e.Unit, nil)
		}
		o.wait.Record(ctx, e.Duration.Seconds(), metric.WithAttributes(append(o.attributes(e.Err), pool(e.Replica))...))
	case pctx.EventRelease:
		_, replica := o.onReplica.LoadAndDelete(e.Unit)
		o.use.Record(ctx, e.Duration.Seconds(), metric.WithAttributes(append(o.attributes(nil), pool(replica))...))
	case pctx.EventCommit, pctx.EventRollback:
		outcome := e.Kind.String()
		if errors.Is(e.Err, pctx.ErrCommitUnknown) {
			outcome = "unknown"
		}
		o.transactions.Add(ctx, 1, metric.WithAttributes(append(o.attributes(e.Err), outcomeKey.String(outcome))...))
	}
}

func (o *observer) statement(ctx context.Context, e pctx.Event) {
	text, summary := describeSQL(e.SQL, o.system)
	attrs := o.attributes(e.Err)
	name := o.system
	if summary != "" {
		name, attrs = summary, append(attrs, semconv.DBQuerySummary(summary))
	}
	measured := metric.WithAttributes(attrs...)
	o.duration.Record(ctx, e.Duration.Seconds(), measured)

	attrs = append(attrs, semconv.DBQueryText(text), causeKey.String(e.Cause), tripKey.Int(e.Trip))
	if verb, _, _ := strings.Cut(summary, " "); verb == "SELECT" && e.Err == nil {
		o.returned.Record(ctx, e.Rows, measured)
		attrs = append(attrs, semconv.DBResponseReturnedRowsKey.Int64(e.Rows))
	} else if slices.Contains(writes, verb) && e.Err == nil {
		attrs = append(attrs, rowsKey.Int64(e.Rows))
	}
	o.span(ctx, e, name, trace.SpanKindClient, attrs)
}

func (o *observer) span(ctx context.Context, e pctx.Event, name string, kind trace.SpanKind, attrs []attribute.KeyValue) {
	_, span := o.tracer.Start(ctx, name, trace.WithSpanKind(kind), trace.WithTimestamp(e.Start), trace.WithAttributes(attrs...))
	if e.Err != nil {
		span.SetStatus(codes.Error, errorType(e.Err)) // the message may quote a value
	}
	span.End(trace.WithTimestamp(e.Start.Add(e.Duration)))
}

// attributes returns a new slice of what every span and measurement has.
func (o *observer) attributes(err error) []attribute.KeyValue {
	attrs := append(make([]attribute.KeyValue, 0, len(o.common)+7), o.common...)
	if err == nil {
		return attrs
	}
	if code := statusCode(err); code != "" {
		attrs = append(attrs, semconv.DBResponseStatusCode(code))
	}
	return append(attrs, semconv.ErrorTypeKey.String(errorType(err)))
}

func pool(replica bool) attribute.KeyValue {
	if replica {
		return semconv.DBClientConnectionPoolName("replica")
	}
	return semconv.DBClientConnectionPoolName("primary")
}
