package integration

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/shopspring/decimal"
)

// everyValue has a field of each supported kind.
type everyValue struct {
	ID      int64 `db:"id,pk,auto"`
	Version int64 `db:"version,version"`
	valueFields
}

type valueFields struct {
	Bool    bool
	Int     int
	Int8    int8
	Int16   int16
	Int32   int32
	Int64   int64
	Uint    uint
	Uint8   uint8
	Uint16  uint16
	Uint32  uint32
	Uint64  uint64
	Float32 float32
	Float64 float64
	Text    string
	Bytes   []byte
	Time    time.Time
	UUID    uuid.UUID
	Decimal decimal.Decimal
	List    csvList

	Duration  time.Duration
	NamedText namedText
	NamedBlob namedBlob

	BoolPtr    *bool
	IntPtr     *int16
	FloatPtr   *float32
	TextPtr    *string
	TimePtr    *time.Time
	UUIDPtr    *uuid.UUID
	DecimalPtr *decimal.Decimal

	NullInt     sql.Null[int32]
	NullNamed   sql.Null[namedText]
	NullTime    sql.Null[time.Time]
	NullString  sql.NullString
	NullFloat   sql.NullFloat64
	NullUUID    uuid.NullUUID
	NullDecimal decimal.NullDecimal

	Document  document            `db:"document,json"`
	Optional  *document           `db:"optional,json"`
	Lists     map[string][]string `db:"lists,json"`
	JSONText  string              `db:"json_text,json"`
	JSONFloat float64             `db:"json_float,json"`

	Texts     []string
	TextPtrs  []*namedText
	Ints      []int16
	Uints     []uint64
	Bools     []bool
	Singles   []float32
	Doubles   []float64
	Blobs     [][]byte
	Moments   []moment
	Waits     []time.Duration
	UUIDs     []uuid.UUID `db:"uuids"`
	Decimals  []decimal.Decimal
	Addresses []netip.Addr

	Addr   netip.Addr
	Prefix *netip.Prefix
	IP     net.IP
	Big    *big.Int

	Day     calendarDay `db:"day,type=date"`
	Clock   timeOfDay   `db:"clock,type=time"`
	Date    pgtype.Date
	Seconds unixSecond `db:"seconds,unix"`

	Flat *flat `db:"flat_,embed"`
}

type (
	namedText string
	namedBlob []byte

	// These times are made in the form in which they are stored.
	moment      struct{ time.Time }
	calendarDay struct{ time.Time }
	timeOfDay   struct{ time.Time }
	unixSecond  struct{ time.Time }

	flat struct {
		Street string
		Floor  *int16
		Keys   []int32
	}
	document struct {
		Count int64
		Ratio float64
		Note  *string
		Grid  [][]int8
		Child map[string]*struct{ Tags []string }
	}
)

// csvList is a Scanner and Valuer with mutable memory.
type csvList []string

func (l csvList) Value() (driver.Value, error) {
	if slices.ContainsFunc(l, func(item string) bool { return item == "" || strings.Contains(item, ",") }) {
		return nil, errors.New("an item is empty or has a comma")
	}
	return strings.Join(l, ","), nil
}

func (l *csvList) Scan(src any) error {
	var text sql.NullString
	err := text.Scan(src)
	if *l = nil; text.String != "" {
		*l = strings.Split(text.String, ",")
	}
	return err
}

// valueSource makes values, many of them at the edges of their type.
type valueSource struct{ *rand.Rand }

func oneOf[T any](r valueSource, choices ...T) T { return choices[r.IntN(len(choices))] }

func (r valueSource) text() string {
	var b strings.Builder
	for range r.IntN(4) {
		b.WriteString(oneOf(r, "a", "A", " ", "'", `"`, `\`, `\u0000`, "%", "?", "$1", "NULL", "null", "{", "}", ",", "\n", "\r", "\t", "\x1a",
			"é", "e\u0301", "😀", "\ufeff", "\ufffd", "\u2028", "<&>", "007", "1e3", "2024-01-02 03:04:05", `\x41`, string(rune(1+r.IntN(0xd000)))))
	}
	return b.String()
}

func (r valueSource) time() time.Time {
	first, last := time.Time{}, time.Date(9999, 12, 31, 23, 59, 59, 999_999_999, time.UTC)
	at := oneOf(r, first, last, time.Unix(0, 0), time.Unix(-1, 999_999_999),
		time.Date(1582, 10, 10, 0, 0, 0, 0, time.UTC), // skipped by the change of calendar
		time.Date(2024, 3, 10, 2, 30, 0, 0, time.UTC), // as a local time, skipped in North America
		time.Date(2024, 11, 3, 5, 0, 0, 0, time.UTC),  // in its repeated hour
		time.Unix(first.Unix()+r.Int64N(last.Unix()-first.Unix()), r.Int64N(1e9)), time.Unix(r.Int64N(1<<32), r.Int64N(1e9)))
	return at.In(oneOf(r, time.UTC, time.Local, time.FixedZone("+0545", 345*60), time.FixedZone("", -11*3600-17)))
}

func (r valueSource) address() netip.Addr {
	var raw [16]byte
	for i := range raw {
		raw[i] = oneOf(r, 0, 0, 255, byte(r.Uint32()))
	}
	return oneOf(r, netip.AddrFrom16(raw), netip.AddrFrom4([4]byte(raw[:4])), netip.IPv6Loopback(), netip.MustParseAddr("::12"),
		netip.MustParseAddr("58.58.49.50"), netip.MustParseAddr("2001:db8::1:2:34")) // the last three could pass for text or for bytes
}

// fill gives v a new value.
func (r valueSource) fill(v reflect.Value) {
	v.SetZero()
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = r.time()
		return
	case *decimal.Decimal:
		digits := new(big.Int).Mul(big.NewInt(r.Int64()>>r.IntN(64)), big.NewInt(oneOf[int64](r, 1, -1, 100, -999_999_937)))
		*p = decimal.NewFromBigInt(digits, -r.Int32N(20))
		return
	case *moment:
		p.Time = r.time().UTC().Truncate(time.Microsecond)
		return
	case *calendarDay:
		p.Time = r.time().UTC().Truncate(24 * time.Hour)
		return
	case *pgtype.Date:
		if year, month, day := r.time().UTC().Date(); r.IntN(4) > 0 {
			*p = pgtype.Date{Time: time.Date(year, month, day, 0, 0, 0, 0, oneOf(r, time.UTC, time.FixedZone("", 14*3600), time.FixedZone("", -11*3600))), Valid: true}
		}
		return
	case *timeOfDay:
		p.Time = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(oneOf(r, 0, 86_399_999_999, r.Int64N(86_400_000_000))) * time.Microsecond)
		return
	case *unixSecond:
		p.Time = r.time().UTC().Truncate(time.Second)
		return
	case *netip.Addr:
		*p = oneOf(r, netip.Addr{}, r.address(), r.address())
		return
	case *netip.Prefix:
		addr := r.address()
		*p = netip.PrefixFrom(addr, oneOf(r, addr.BitLen(), r.IntN(addr.BitLen())))
		return
	case *net.IP:
		*p = oneOf(r, nil, r.address().Unmap().AsSlice())
		return
	case *big.Int:
		p.Lsh(big.NewInt(int64(r.Uint64())), r.UintN(100))
		return
	case *csvList:
		for range r.IntN(3) {
			*p = append(*p, fmt.Sprint(r.IntN(1000)))
		}
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.Bool:
		v.SetBool(r.IntN(2) == 0)
	case v.CanInt():
		v.SetInt(oneOf(r, 0, -1, math.MinInt64, math.MaxInt64, int64(r.Uint64())) >> (64 - v.Type().Bits()))
	case v.CanUint():
		v.SetUint(min(oneOf(r, 0, math.MaxUint64, r.Uint64(), r.Uint64()>>1)>>(64-v.Type().Bits()), math.MaxInt64))
	case kind == reflect.Float32:
		v.SetFloat(oneOf(r, 0, 0.1, 1<<24-1, math.MaxFloat32, -math.SmallestNonzeroFloat32, r.NormFloat64()*math.Pow10(r.IntN(60)-30)))
	case kind == reflect.Float64:
		v.SetFloat(oneOf(r, 0, 0.1, 1<<53, 1e21, -math.MaxFloat64, math.SmallestNonzeroFloat64, r.NormFloat64()*math.Pow10(r.IntN(600)-300)))
	case kind == reflect.String:
		v.SetString(r.text())
	case kind == reflect.Struct:
		if valid := v.FieldByName("Valid"); valid.IsValid() {
			if valid.SetBool(r.IntN(3) > 0); valid.Bool() {
				r.fill(v.Field(0))
			}
			return
		}
		for i := range v.NumField() {
			r.fill(v.Field(i))
		}
	case kind != reflect.Array && r.IntN(4) == 0: // nil
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		r.fill(v.Elem())
	case kind == reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		for range r.IntN(3) {
			item := reflect.New(v.Type().Elem()).Elem()
			r.fill(item)
			v.SetMapIndex(reflect.ValueOf(r.text()), item)
		}
	default:
		if n := r.IntN(4); kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), n, n))
		}
		for i := range v.Len() {
			r.fill(v.Index(i))
		}
	}
}

// mutate changes v in place, mostly as deep inside it as it can reach, where a shallow snapshot would miss it.
func (r valueSource) mutate(v reflect.Value) {
	list, isList := v.Interface().(csvList)
	switch kind := v.Kind(); {
	case r.IntN(8) == 0:
		r.fill(v)
	case isList && len(list) > 0:
		list[r.IntN(len(list))] += "x"
	case kind == reflect.Pointer && !v.IsNil():
		r.mutate(v.Elem())
	case (kind == reflect.Slice || kind == reflect.Array) && v.Len() > 0:
		r.mutate(v.Index(r.IntN(v.Len())))
	case kind == reflect.Map && v.Len() > 0:
		keys := v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(a.String(), b.String()) })
		key, item := oneOf(r, keys...), reflect.New(v.Type().Elem()).Elem()
		item.Set(v.MapIndex(key))
		r.mutate(item)
		v.SetMapIndex(key, item)
	case kind == reflect.Struct && v.Type().Field(0).IsExported() && !v.Type().Field(0).Anonymous && !v.FieldByName("Valid").IsValid():
		r.mutate(v.Field(r.IntN(v.NumField())))
	default:
		r.fill(v)
	}
}

// describeFields writes each field as text that shares no memory with it and differs whenever its value does. With
// exact false, times are first put in their stored form.
func describeFields(fields *valueFields, exact bool) map[string]string {
	texts := map[string]string{}
	for field, v := range reflect.ValueOf(fields).Elem().Fields() {
		x := v.Interface()
		if null, ok := x.(sql.Null[time.Time]); ok && null.Valid {
			x = null.V
		} else if p, ok := x.(*time.Time); ok && p != nil {
			x = *p
		}
		if at, ok := x.(time.Time); ok {
			if !exact {
				at = at.Truncate(time.Microsecond).UTC()
			}
			x = at.String()
		}
		text, err := json.Marshal(x)
		if err != nil {
			panic(err)
		}
		texts[field.Name] = string(text)
	}
	return texts
}
