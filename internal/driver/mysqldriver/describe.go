package mysqldriver

import (
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// ofTable picks one table's rows from information_schema, given tableArgs.
const ofTable = "table_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND table_name = ?"

func tableArgs(table string) []any {
	schema, name := serial.SplitTable(table)
	return []any{schema, name}
}

// Describe implements [driver.Catalog].
func (d *Driver) Describe(ctx context.Context, table string) (*driver.LiveTable, error) {
	t := &driver.LiveTable{FoldsCase: true, MakesUUIDs: true}
	for _, read := range []func(context.Context, string, *driver.LiveTable) error{d.readColumns, d.readIndexes, d.readForeignKeys, d.readTriggers} {
		if err := read(ctx, table, t); err != nil {
			return nil, d.Classify(err)
		}
		if len(t.Columns) == 0 {
			return nil, nil
		}
	}
	err := d.DB().QueryRowContext(ctx, "SELECT table_type = 'VIEW', COALESCE(create_options, '') LIKE '%partitioned%' FROM information_schema.tables WHERE "+ofTable,
		tableArgs(table)...).Scan(&t.View, &t.Partitioned)
	if err == nil && !t.View {
		err = d.readDefinition(ctx, table, t)
	}
	if err != nil {
		return nil, d.Classify(err)
	}
	return t, nil
}

// readDefinition reads checks and computed columns from SHOW CREATE TABLE, since MySQL and MariaDB list them differently.
func (d *Driver) readDefinition(ctx context.Context, table string, t *driver.LiveTable) error {
	err := d.DB().QueryRowContext(ctx, "SHOW CREATE TABLE "+d.quoteTable(table)).Scan(new(string), &t.Definition)
	if number(err) == erTableAccessDenied { // the user has rights on some columns only
		return nil
	}
	definition := sqltext.ParseTable(t.Definition, sqltext.MySQL)
	definition.Checks(func(name, condition string) {
		t.Checks = append(t.Checks, driver.Check{Name: name, Condition: condition})
	})
	for _, index := range t.Indexes {
		for i, term := range index.Terms {
			if clause := definition.Column(term.Column); clause.Find("as", "(") >= 0 {
				index.Terms[i].Expression = clause.Inside(clause.Find("as", "(") + 1).Standard(t.Definition)
			}
		}
	}
	return err
}

func (d *Driver) readColumns(ctx context.Context, table string, t *driver.LiveTable) error {
	var (
		c        driver.LiveColumn
		baseType string
		length   sql.NullInt64
	)
	// MariaDB spells a default of NULL as the word.
	return serial.Scan(ctx, d.DB(), `
		SELECT column_name, column_type, data_type, character_maximum_length, is_nullable = 'YES',
			COALESCE(column_default, 'NULL') <> 'NULL' OR LOWER(extra) LIKE '%auto_increment%' OR LOWER(extra) LIKE '%generated%',
			CASE WHEN data_type IN ('decimal', 'float', 'double') THEN COALESCE(CAST(numeric_scale AS SIGNED), -1) WHEN data_type = 'date' THEN 0
				ELSE COALESCE(CAST(datetime_precision AS SIGNED), -1) END, COALESCE(CAST(numeric_precision AS SIGNED), 0),
			COALESCE(generation_expression, '') <> '', LOWER(extra) LIKE '%on update%'
		FROM information_schema.columns WHERE `+ofTable+` ORDER BY ordinal_position`,
		tableArgs(table), []any{&c.Name, &c.Type, &baseType, &length, &c.Nullable, &c.Filled, &c.Scale, &c.Digits, &c.Computed, &c.OnUpdate}, func() {
			baseType = strings.ToLower(baseType)
			c.Holds, c.Date, c.Single = holds(baseType, length.Int64), baseType == "date", baseType == "float"
			if c.Forms = forms(baseType, length.Int64); strings.EqualFold(c.Type, "bit(1)") {
				c.Holds = append(c.Holds, value.Bool)
			}
			c.Number, c.Trimmed, c.Respells, c.Zeroed = numbers[baseType], baseType == "char", slices.Contains(respelling, baseType), 0
			if baseType == "binary" {
				c.Zeroed = int(length.Int64)
			}
			t.Columns = append(t.Columns, c)
		})
}

func (d *Driver) readIndexes(ctx context.Context, table string, t *driver.LiveTable) error {
	var (
		index driver.Index
		term  driver.Term
		place int
	)
	return serial.Scan(ctx, d.DB(), `
		SELECT index_name, non_unique = 0, seq_in_index, COALESCE(column_name, ''), COALESCE(collation, '') = 'D'
		FROM information_schema.statistics WHERE `+ofTable+` ORDER BY index_name, seq_in_index`,
		tableArgs(table), []any{&index.Name, &index.Unique, &place, &term.Column, &term.Descending}, func() {
			if index.Constraint = index.Name == "PRIMARY"; index.Constraint {
				t.Key = append(t.Key, term.Column)
			}
			if place == 1 || t.Indexes == nil {
				t.Indexes = append(t.Indexes, index)
			}
			last := &t.Indexes[len(t.Indexes)-1]
			last.Terms = append(last.Terms, term)
		})
}

// readTriggers does not count the key as filled, since the server does not report one that a trigger has made.
func (d *Driver) readTriggers(ctx context.Context, table string, t *driver.LiveTable) error {
	var (
		name, body, on, event string
		before                bool
	)
	schema, table := serial.SplitTable(table)
	return serial.Scan(ctx, d.DB(), `
		SELECT trigger_name, COALESCE(action_statement, ''), event_object_table, event_manipulation, action_timing = 'BEFORE'
		FROM information_schema.triggers WHERE event_object_schema = COALESCE(NULLIF(?, ''), DATABASE())
			AND (event_object_table = ? OR INSTR(action_statement, ?)) ORDER BY trigger_name`,
		[]any{schema, table, table}, []any{&name, &body, &on, &event, &before}, func() {
			own := strings.EqualFold(on, table) && event != "DELETE"
			trigger := driver.Trigger{Name: name, Sets: driver.Updated(body, table, t.Columns)}
			if own && before {
				for _, name := range driver.Assigned(body, t.Columns) {
					trigger.Sets = append(trigger.Sets, name)
					t.Column(name).Filled = t.Column(name).Filled || event == "INSERT" && !slices.Contains(t.Key, name)
				}
			}
			if own || trigger.Sets != nil {
				t.Triggers = append(t.Triggers, trigger)
			}
		})
}

// indexColumns reads one index on a leased connection.
func indexColumns(ctx context.Context, c *serial.Conn, table, index string) ([]string, error) {
	schema, name := serial.SplitTable(table)
	found, err := c.Ask(ctx, "SELECT column_name FROM information_schema.statistics WHERE "+ofTable+
		" AND index_name = ? AND column_name IS NOT NULL ORDER BY seq_in_index", value.OfText(schema), value.OfText(name), value.OfText(index))
	var columns []string
	for _, column := range found {
		columns = append(columns, column.S)
	}
	return columns, err
}

func (d *Driver) readForeignKeys(ctx context.Context, table string, t *driver.LiveTable) error {
	var (
		name, schema, target, column, reference string
		place                                   int
		here                                    bool
		rule                                    string
		rules                                   = map[string]driver.DeleteRule{}
	)
	err := serial.Scan(ctx, d.DB(), "SELECT constraint_name, delete_rule FROM information_schema.referential_constraints WHERE "+
		strings.Replace(ofTable, "table_schema", "constraint_schema", 1),
		tableArgs(table), []any{&name, &rule}, func() { rules[name] = driver.DeleteRuleOf(rule) })
	if err != nil {
		return err
	}
	return serial.Scan(ctx, d.DB(), `
		SELECT constraint_name, ordinal_position, referenced_table_schema, referenced_table_schema = DATABASE(),
			referenced_table_name, column_name, referenced_column_name
		FROM information_schema.key_column_usage WHERE `+ofTable+` AND referenced_table_name IS NOT NULL
		ORDER BY constraint_name, ordinal_position`,
		tableArgs(table), []any{&name, &place, &schema, &here, &target, &column, &reference}, func() {
			if !here || strings.Contains(table, ".") {
				target = schema + "." + target
			}
			if place == 1 {
				t.ForeignKeys = append(t.ForeignKeys, driver.LiveForeignKey{Name: name, ForeignKey: driver.ForeignKey{Table: target, OnDelete: rules[name]}})
			}
			fk := &t.ForeignKeys[len(t.ForeignKeys)-1]
			fk.Columns, fk.References = append(fk.Columns, column), append(fk.References, reference)
		})
}

var (
	numbers = map[string]driver.Number{
		"tinyint": driver.Whole, "smallint": driver.Whole, "mediumint": driver.Whole, "int": driver.Whole, "bigint": driver.Whole,
		"year": driver.Year, "decimal": driver.Exact, "float": driver.Floating, "double": driver.Floating,
	}
	respelling = []string{"set", "time", "json", "uuid", "inet6"}
)

func forms(baseType string, length int64) []value.Form {
	switch baseType {
	case "time":
		return []value.Form{value.Clock, value.Interval}
	case "binary", "varbinary":
		if length == 16 {
			return []value.Form{value.Packed}
		}
	case "inet4", "inet6", "char", "varchar", "tinytext", "text", "mediumtext", "longtext":
		return []value.Form{value.AddressText}
	}
	return nil
}

func holds(baseType string, length int64) []value.Kind {
	var kinds []value.Kind
	switch baseType {
	case "tinyint", "smallint", "mediumint", "int", "bigint":
		return []value.Kind{value.Int, value.Bool}
	case "year":
		return []value.Kind{value.Int}
	case "decimal":
		return []value.Kind{value.Decimal, value.Float, value.Int}
	case "float", "double":
		return []value.Kind{value.Float}
	case "date", "datetime", "timestamp":
		return []value.Kind{value.Time}
	case "json":
		return []value.Kind{value.JSON, value.Text}
	case "uuid":
		return []value.Kind{value.UUID, value.Text}
	case "enum", "set", "time", "inet4", "inet6":
		return []value.Kind{value.Text}
	case "char", "varchar", "tinytext", "text", "mediumtext", "longtext":
		kinds = []value.Kind{value.Text, value.JSON}
	case "varbinary", "tinyblob", "blob", "mediumblob", "longblob":
		kinds = []value.Kind{value.Bytes, value.Text, value.JSON}
	default:
		return []value.Kind{value.Bytes}
	}
	if length >= 36 {
		kinds = append(kinds, value.UUID)
	}
	return kinds
}
