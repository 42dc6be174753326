package sqltext

import (
	"cmp"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// Op is what an expression does.
type Op uint8

// The operations. IN, BETWEEN and their like are written out in these, and true and false are the numbers 1 and 0.
const (
	Opaque   Op = iota // it could not be read; Text has its tokens, and Args whatever may be a column
	Column             // named Text
	Constant           // in Value
	Call               // of the function or operator Text, in lower case
	Cast               // to the type Text
	Compare            // by Text, which is =, <>, <, <=, > or >=
	Is                 // Text is null, true or false
	Not
	And
	Or
)

// Expr is an expression.
type Expr struct {
	Op    Op
	Text  string
	Value value.Value
	Args  []*Expr
}

// Parse reads an expression with standard quotes. A part in a form that it does not know is Opaque.
func Parse(text string) *Expr {
	p := parser{tokens: Scan(text, Standard)}
	if e := p.or(); !p.failed && p.at == len(p.tokens) {
		return e
	}
	if e := parseParts(text, p.tokens); e != nil {
		return e
	}
	e := &Expr{}
	for _, t := range p.tokens {
		if t.Kind == String {
			e.Text += Literal(t.Text)
		} else {
			e.Text += strings.ToLower(t.Text) + " "
		}
	}
	for _, t := range Names(text) {
		e.Args = append(e.Args, &Expr{Op: Column, Text: t.Text})
	}
	return e
}

// parseParts reads the operands of an AND, or the arguments of an IF, each by itself. It returns nil for anything else.
func parseParts(text string, tokens Tokens) *Expr {
	and := tokens.Find("and")
	switch {
	case tokens.At(0).Is("(") && tokens.Skip(0) == len(tokens):
		return Parse(tokens.Inside(0).In(text))
	case tokens.At(0).Is("if") && tokens.Skip(1) == len(tokens):
		e := node(Call, "if")
		for _, arg := range tokens.Inside(1).Split() {
			e.Args = append(e.Args, Parse(arg.In(text)))
		}
		return e
	case and > 0 && !slices.ContainsFunc([]string{"or", "xor", "||", "between", "case", "["}, func(word string) bool { return tokens.Find(word) >= 0 }):
		return node(And, "", Parse(tokens[:and].In(text)), Parse(tokens[and+1:].In(text)))
	}
	return nil
}

// Columns returns the names that are sure to be columns. The arguments of an unknown function may be keywords.
func (e *Expr) Columns() (names []string) {
	switch {
	case e.Op == Column:
		return []string{e.Text}
	case e.Op == Opaque, e.Op == Call && inWord(e.Text[0]) && !slices.Contains(plainCalls, e.Text):
		return nil
	}
	for _, arg := range e.Args {
		names = append(names, arg.Columns()...)
	}
	return names
}

type parser struct {
	tokens Tokens
	at     int
	failed bool
}

// take passes over a run of keywords or symbols, if they come next.
func (p *parser) take(run ...string) bool {
	for i, text := range run {
		if p.failed || !p.tokens.At(p.at+i).Is(text) {
			return false
		}
	}
	p.at += len(run)
	return true
}

func (p *parser) need(run ...string) {
	if !p.take(run...) {
		p.failed = true
	}
}

func node(op Op, text string, args ...*Expr) *Expr { return &Expr{Op: op, Text: text, Args: args} }

func constant(v value.Value) *Expr { return &Expr{Op: Constant, Value: v} }

func negated(e *Expr, negate bool) *Expr {
	if negate {
		return node(Not, "", e)
	}
	return e
}

func (p *parser) or() *Expr {
	e := p.and()
	for p.take("or") {
		e = node(Or, "", e, p.and())
	}
	return e
}

func (p *parser) and() *Expr {
	e := p.not()
	for p.take("and") {
		e = node(And, "", e, p.not())
	}
	return e
}

func (p *parser) not() *Expr {
	if p.take("not") {
		return node(Not, "", p.not())
	}
	e := p.comparison()
	for p.take("is") {
		negate := p.take("not")
		switch t := p.tokens.At(p.at); {
		case t.Is("null", "true", "false"):
			p.at++
			e = negated(node(Is, strings.ToLower(t.Text), e), negate)
		case p.take("distinct", "from"):
			e = negated(node(Call, "<=>", e, p.operation(0)), !negate)
		default:
			e = negated(node(Call, "<=>", e, p.operation(0)), negate)
		}
	}
	return e
}

var comparisons = map[string]string{"=": "=", "==": "=", "<>": "<>", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}

func (p *parser) comparison() *Expr {
	e := p.operation(0)
	if t := p.tokens.At(p.at); t.Kind == Symbol && comparisons[t.Text] != "" {
		p.at++
		if every := p.take("all"); every || p.take("any") {
			return p.each(e, comparisons[t.Text], every, p.operation(0))
		}
		return node(Compare, comparisons[t.Text], e, p.operation(0))
	}
	switch negate := p.take("not"); {
	case p.take("in", "("):
		return negated(p.each(e, "=", false, node(Call, "array", p.list(")")...)), negate)
	case p.take("between"):
		low := p.operation(0)
		p.need("and")
		return negated(node(And, "", node(Compare, ">=", e, low), node(Compare, "<=", e, p.operation(0))), negate)
	case p.take("like"), p.take("~~"):
		return negated(node(Call, "like", e, p.operation(0)), negate)
	case p.take("!~~"):
		return negated(node(Call, "like", e, p.operation(0)), true)
	case p.take("isnull"):
		return node(Is, "null", e)
	case p.take("notnull"), negate && p.take("null"):
		return negated(node(Is, "null", e), true)
	case negate:
		p.failed = true
	}
	return e
}

// each compares e with the elements of an array, of which every one or any one must pass.
func (p *parser) each(e *Expr, operator string, every bool, array *Expr) *Expr {
	for array.Op == Cast {
		array = array.Args[0]
	}
	p.failed = p.failed || array.Op != Call || array.Text != "array" || len(array.Args) == 0
	all := node(Or, "")
	if every {
		all.Op = And
	}
	for _, element := range array.Args {
		all.Args = append(all.Args, node(Compare, operator, e, element))
	}
	return all
}

// levels has the other operators, those that bind loosest first.
var levels = [][]string{
	{"||", "->", "->>", "#>", "#>>", "~", "~*", "!~", "!~*", "&", "|", "&&", "@>", "<@", "<=>", "<<", ">>", "?"},
	{"+", "-"},
	{"*", "/", "%", "mod"},
}

func (p *parser) operation(level int) *Expr {
	if level == len(levels) {
		return p.operand()
	}
	e := p.operation(level + 1)
	for t := p.tokens.At(p.at); !p.failed && t.Is(levels[level]...); t = p.tokens.At(p.at) {
		p.at++
		e = node(Call, cmp.Or(synonyms[strings.ToLower(t.Text)], t.Text), e, p.operation(level+1))
	}
	return e
}

func (p *parser) operand() *Expr {
	switch {
	case p.take("!"):
		return node(Not, "", p.operand())
	case p.take("-"):
		if t := p.tokens.At(p.at); t.Kind == Number {
			p.at++
			return p.number("-" + t.Text)
		}
		return node(Call, "-", p.operand())
	}
	for e := p.primary(); ; {
		switch {
		case p.take("::"):
			e = node(Cast, p.typeName(), e)
		case p.take("collate"):
			e = node(Call, "collate", e, constant(value.OfText(strings.ToLower(p.tokens.At(p.at).Text))))
			p.at++
		default:
			return e
		}
	}
}

func (p *parser) number(text string) *Expr {
	v, ok := numberOf(text)
	p.failed = p.failed || !ok
	return constant(v)
}

func (p *parser) primary() *Expr {
	t := p.tokens.At(p.at)
	switch p.at++; {
	case p.failed:
	case t.Kind == String:
		return constant(value.OfText(t.Text))
	case t.Kind == Number:
		return p.number(t.Text)
	case t.Is("("):
		e := p.or()
		p.need(")")
		return e
	case t.Is("null"):
		return constant(value.Value{})
	case t.Is("true"):
		return constant(value.OfInt(1))
	case t.Is("false"):
		return constant(value.OfInt(0))
	case t.Is("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp", "current_user", "session_user"):
		return node(Call, strings.ToLower(t.Text))
	case t.Is("array") && p.take("["):
		return node(Call, "array", p.list("]")...)
	case t.Is("case") && p.take("when"):
		return p.choice()
	case t.Is("cast") && p.take("("):
		e := p.or()
		p.need("as")
		e = node(Cast, p.typeName(), e)
		p.need(")")
		return e
	case t.Kind == Word && p.take("("):
		return p.call(strings.ToLower(t.Text))
	case t.Kind == Word, t.Kind == Name:
		return node(Column, t.Text)
	}
	p.failed = true
	return &Expr{}
}

// synonyms give one name to the functions that databases rename.
var synonyms = map[string]string{"lcase": "lower", "ucase": "upper", "btrim": "trim", "ifnull": "coalesce", "iif": "if", "mod": "%"}

func (p *parser) call(name string) *Expr {
	if synonym := synonyms[name]; synonym != "" {
		name = synonym
	}
	if name == "trim" {
		p.take("both", "from")
	}
	return node(Call, name, p.list(")")...)
}

// choice reads the rest of a CASE, after a WHEN.
func (p *parser) choice() *Expr {
	condition := p.or()
	p.need("then")
	e := node(Call, "if", condition, p.or(), constant(value.Value{}))
	if p.take("when") {
		e.Args[2] = p.choice()
		return e
	}
	if p.take("else") {
		e.Args[2] = p.or()
	}
	p.need("end")
	return e
}

func (p *parser) list(closer string) (items []*Expr) {
	if p.take(closer) {
		return nil
	}
	for more := true; more; more = p.take(",") {
		items = append(items, p.or())
	}
	p.need(closer)
	return items
}

func (p *parser) typeName() string {
	if p.tokens.At(p.at + 1).Is(".") {
		p.at += 2
	}
	name := strings.ToLower(p.tokens.At(p.at).Text)
	for p.at++; ; {
		switch t := p.tokens.At(p.at); {
		case t.Is("varying", "precision", "with", "without", "time", "zone"):
			name += " " + strings.ToLower(t.Text)
			p.at++
		case t.Is("("):
			for _, modifier := range p.tokens[p.at:p.tokens.Skip(p.at)] {
				name += modifier.Text
			}
			p.at = p.tokens.Skip(p.at)
		case p.take("[", "]"):
			name += "[]"
		default:
			return name
		}
	}
}
