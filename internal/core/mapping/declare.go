package mapping

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/core/value"
)

var columnOptions = []string{
	"pk", "auto", "uuid", "version", "created", "updated", "generated", "required", "unique", "unique=", "index", "json",
	"decimal", "unix", "unix=", "secret", "size=", "scale=", "precision=", "type=", "default", "default=",
}

// roleOptions say what a column is for, and so exclude each other.
var roleOptions = []string{"pk", "version", "created", "updated", "generated"}

// declare reads a struct's own fields, and declares the types they lead to. What needs those types is left to link.
func declare(goType reflect.Type) *Type {
	if t := known[goType]; t != nil {
		return t
	}
	t := &Type{Name: cmp.Or(goType.Name(), goType.String()), GoType: goType}
	known[goType] = t
	if goType.Kind() != reflect.Struct {
		t.problems = append(t.problems, fmt.Errorf("%s is not a struct; map the struct type itself", goType))
		return t
	}
	t.declareFields(goType, place{})
	return t
}

// place is where a struct sits inside an entity.
type place struct {
	offset        uintptr
	field, column string // prefixes
}

func (t *Type) complain(field string, err error) {
	if err != nil {
		t.problems = append(t.problems, fmt.Errorf("%s.%s %w", t.Name, field, err))
	}
}

func (t *Type) declareFields(goType reflect.Type, at place) {
	for f := range goType.Fields() {
		db := parseTag(f.Tag.Get("db"))
		_, hasRel := f.Tag.Lookup("rel")
		t.complain(at.field+f.Name, db.checkName(f))
		t.complain(at.field+f.Name, t.declareField(f, db, hasRel, at))
	}
}

// embeds reports whether a field is a struct, or a pointer to one, whose own fields are columns.
func embeds(f reflect.StructField, db tag) bool {
	flattens := f.Anonymous && !IsAssoc(f.Type) && !db.has("json") && !isScalarStruct(f.Type)
	return withoutPointer(f.Type).Kind() == reflect.Struct && (flattens || db.has("embed") && f.IsExported())
}

func (t *Type) declareField(f reflect.StructField, db tag, hasRel bool, at place) error {
	kind := assocKindOf(f.Type)
	switch {
	case db.name == "-" && !hasRel && (kind != toMany || !f.IsExported()):
		return nil
	case embeds(f, db):
		inner := place{at.offset + f.Offset, at.field, at.column + db.name}
		if !f.Anonymous {
			inner.field += f.Name + "."
		}
		if f.Type.Kind() == reflect.Pointer {
			return cmp.Or(t.declareOptional(f, inner), db.only("embed"))
		}
		t.declareFields(f.Type, inner)
		return db.only("embed")
	case !f.IsExported():
		if f.Tag.Get("db") != "" || hasRel {
			return errors.New("is tagged but not exported; export it, or remove the tag")
		}
		return nil
	case kind != notAssoc:
		return t.declareAssoc(f, db, kind, at)
	case hasRel:
		return errors.New("has a rel tag but is not an association; make it a pctx.Many or a pctx.Ref")
	}
	return t.declareColumn(f, db, at)
}

func (t *Type) addColumn(f reflect.StructField, db tag, name string, at place) *Column {
	c := &Column{
		Field: at.field + f.Name, GoType: f.Type, Tag: f.Tag, Index: len(t.Columns), offset: at.offset + f.Offset, slot: -1,
		IsKey: db.has("pk"), Indexed: db.has("index"), Required: db.has("required") || db.has("pk"),
	}
	c.Name, c.Secret = at.column+name, db.has("secret")
	for _, group := range db.options["unique"] {
		c.groups = append(c.groups, cmp.Or(group, "."+c.Field))
	}
	t.Columns = append(t.Columns, c)
	if c.IsKey {
		t.Key = append(t.Key, c)
	}
	return c
}

func (t *Type) declareColumn(f reflect.StructField, db tag, at place) error {
	declared := declaredBy(db.value("type"))
	unix, finest, unixErr := db.unix()
	if declared.clock || declared.interval {
		finest = declared.precision
	}
	precision, precisionErr := db.number("precision", finest, finest)
	size, sizeErr := db.number("size", 0, 1<<30)
	scale, scaleErr := db.number("scale", 0, 1000)
	codec, err := newCodec(f.Type, codecOptions{
		json: db.has("json"), notNull: db.has("required"), precision: precision, unix: unix, declared: declared,
		decimal: db.has("decimal") || db.has("scale") || isDecimalType(db.value("type")),
	})
	c := t.addColumn(f, db, cmp.Or(db.name, naming.Snake(f.Name)), at)
	for _, problem := range []error{db.only(columnOptions...), precisionErr, sizeErr, scaleErr, unixErr} {
		t.complain(c.Field, problem)
	}
	if err != nil {
		return err
	}
	c.Codec, c.Nullable = codec, codec.Nullable && !c.Required
	c.Size, c.Scale, c.Type, c.Generated = size, scale, db.value("type"), db.has("generated")
	codec.describe(&c.Column)
	switch {
	case c.Kind == value.Time:
		c.Scale, c.Date = precision, declared.date
	case c.Form == value.Duration || c.Form == value.Interval:
		c.Scale = precision
	}
	if db.has("precision") && c.Kind != value.Time {
		t.complain(c.Field, errors.New("has precision, which is for times; a decimal takes size and scale"))
	}
	if db.has("unix") && unixErr == nil && (c.Form.Unit() == 0 || c.IsKey) {
		t.complain(c.Field, errors.New("is tagged unix, which is for a time.Time that is not a key or a time of day; remove it"))
	}
	if match := charType.FindStringSubmatch(c.Type); match != nil && c.Kind == value.Text {
		c.Width, _ = strconv.Atoi(match[1])
	} else if match := binaryType.FindStringSubmatch(c.Type); match != nil && c.Kind == value.Bytes {
		c.Width, _ = strconv.Atoi(match[1])
	}
	if c.Date && (db.has("created") || db.has("updated")) {
		codec.Base().tick, codec.tick = microsPerDay, microsPerDay
	}
	switch {
	case sizeErr != nil:
	case db.has("scale") && (size == 0 || scale > size):
		t.complain(c.Field, errors.New("has a scale but no size to hold it; give both, as in size=10,scale=2"))
	case size > 0 && c.Kind != value.Text && c.Kind != value.Decimal && c.Kind != value.Bytes:
		t.complain(c.Field, errors.New("has a size, which is for text, bytes and decimals; remove it"))
	}
	if db.has("default") {
		t.complain(c.Field, t.declareDefault(c, db))
	}
	return t.assignRole(c, db)
}

// assignRole checks and records what a column is for.
func (t *Type) assignRole(c *Column, db tag) error {
	roles := slices.DeleteFunc(slices.Clone(roleOptions), func(r string) bool { return !db.has(r) })
	integer, form := c.Kind == value.Int && !c.Custom && !c.Codec.Nullable, c.Codec.form
	claim := func(role **Column, name string) error {
		if *role != nil {
			return fmt.Errorf("and %s are both tagged %s; keep it on one", (*role).Field, name)
		}
		*role = c
		return nil
	}
	switch {
	case len(roles) > 1 && !slices.Equal(roles, []string{"pk", "created"}):
		return fmt.Errorf("is tagged both %s and %s; keep one", roles[0], roles[1])
	case db.has("auto") && db.has("uuid"):
		return errors.New("is tagged both auto and uuid; keep auto for a key made by the database, or uuid for one made at Persist")
	case (db.has("auto") || db.has("uuid")) && !c.IsKey:
		return errors.New("is tagged auto or uuid but is not the key; add pk, or use generated for a column that the database fills")
	case c.IsKey && (c.Codec.Nullable && form != formBytes && form != formCustom && form != formText || c.Kind == value.JSON || c.Kind == value.List || c.Kind == value.Float):
		return fmt.Errorf("is a key of type %s; use an integer, a string, a UUID or another exact value that cannot be NULL", c.GoType)
	case db.has("auto"):
		if !integer && c.Kind != value.UUID {
			return fmt.Errorf("is tagged auto but is a %s; use an integer type, or remove auto and assign the key", c.GoType)
		}
		c.Auto = true
		return claim(&t.Auto, "auto")
	case db.has("uuid"):
		if c.Kind != value.UUID && form != formString {
			return fmt.Errorf("is tagged uuid but is a %s; use uuid.UUID or string", c.GoType)
		}
		c.Custom = c.Custom || form == formString // the live column may be text or a UUID type
		return claim(&t.UUID, "uuid")
	case db.has("version"):
		if !integer {
			return fmt.Errorf("is tagged version but is a %s; use an integer type such as int64", c.GoType)
		}
		return claim(&t.Version, "version")
	case (db.has("created") || db.has("updated")) && c.Kind != value.Time:
		return fmt.Errorf("is tagged %s but is a %s; use time.Time", roles[0], c.GoType)
	case (db.has("created") || db.has("updated")) && c.Form == value.Clock:
		return fmt.Errorf("is tagged %s but its type keeps no date; give it a timestamp column", roles[0])
	case db.has("created"):
		return claim(&t.Created, "created")
	case db.has("updated"):
		return claim(&t.Updated, "updated")
	}
	return nil
}

// finish checks the type as a whole, once its associations are linked.
func (t *Type) finish() {
	if t.GoType.Kind() != reflect.Struct {
		return
	}
	if len(t.Key) == 0 {
		t.problems = append(t.problems, fmt.Errorf("%s has no key; tag a field with pk, as in `db:\"id,pk,auto\"`", t.Name))
	}
	if t.Auto != nil && t.UUID != nil {
		t.complain(t.UUID.Field, fmt.Errorf("and %s are both generated parts of the key; assign one yourself", t.Auto.Field))
	}
	if t.Created != nil && t.Created.IsKey && len(t.Key) == 1 {
		t.complain(t.Created.Field, errors.New("is tagged both pk and created, but two rows can be made at one time; add another part to the key"))
	}
	names, fields, groups := map[string]*Column{}, map[string]*Column{}, map[string]int{}
	for _, c := range t.Columns {
		if other := names[strings.ToLower(c.Name)]; other != nil {
			t.complain(c.Field, fmt.Errorf("and %s both map to the column %q; rename one, or skip it with db:\"-\"", other.Field, c.Name))
		} else if other := fields[c.Field]; other != nil && other.offset != c.offset {
			t.complain(c.Field, errors.New(`is declared twice through embedding; rename one, or skip it with db:"-"`))
		}
		t.complain(c.Field, CheckName(c.Name))
		names[strings.ToLower(c.Name)], fields[c.Field] = c, c
		for _, group := range c.groups {
			if _, ok := groups[group]; !ok {
				groups[group] = len(t.Uniques)
				t.Uniques = append(t.Uniques, nil)
			}
			t.Uniques[groups[group]] = append(t.Uniques[groups[group]], c)
		}
	}
	if !slices.ContainsFunc(t.Columns, func(c *Column) bool { return c.Codec == nil }) && t.problems == nil {
		t.planSnapshots()
		t.planKey()
	}
}

// CheckName refuses a name that some database would cut short or cannot quote.
func CheckName(name string) error {
	if name == "" || len(name) > 63 || strings.ContainsRune(name, 0) {
		return fmt.Errorf("has the name %q; give one of 1 to 63 bytes, with no NUL", name)
	}
	return nil
}
