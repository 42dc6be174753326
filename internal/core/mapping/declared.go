package mapping

import (
	"regexp"
	"strconv"
	"strings"
)

// declared is what the SQL type in a tag promises of a column, or of the elements of an array.
type declared struct {
	date, clock, interval bool
	precision             int  // of a clock or an interval
	packed                bool // it holds 16 bytes
	unsigned              bool
	textual               bool // it holds text or addresses
}

var (
	clockType   = regexp.MustCompile(`^(time|interval) ?(?:\(([0-6])\))?(?: without time zone)?$`)
	packedType  = regexp.MustCompile(`^(?:var)?binary ?\(16\)`)
	textualType = regexp.MustCompile(`^(?:inet|cidr|n?(?:var)?char|\w*text)`)
	binaryType  = regexp.MustCompile(`(?i)^binary ?\((\d{1,3})\)`)
	charType    = regexp.MustCompile(`(?i)^char(?:acter)? ?\((\d{1,8})\)`)
)

func declaredBy(sqlType string) declared {
	sqlType = strings.TrimSuffix(strings.ToLower(sqlType), "[]")
	d := declared{date: sqlType == "date", precision: 6, packed: packedType.MatchString(sqlType), textual: textualType.MatchString(sqlType)}
	d.unsigned = strings.Contains(sqlType, "unsigned") || isDecimalType(sqlType)
	if match := clockType.FindStringSubmatch(sqlType); match != nil {
		d.clock, d.interval = match[1] == "time", match[1] == "interval"
		if digits, err := strconv.Atoi(match[2]); err == nil {
			d.precision = digits
		}
	}
	return d
}

func isDecimalType(sqlType string) bool {
	sqlType = strings.ToLower(sqlType)
	return !strings.HasSuffix(sqlType, "]") && (strings.HasPrefix(sqlType, "numeric") || strings.HasPrefix(sqlType, "decimal"))
}
