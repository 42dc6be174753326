package mysqldriver

import (
	"strings"
	"testing"
)

func TestEitherFormOfDSNMayNameSeveralHosts(t *testing.T) {
	for dsn, want := range map[string]string{
		"mysql://ada:a,b@one,two:7,[::1]:8/shop?loc=Europe/Paris": "a,b one:3306, a,b two:7, a,b [::1]:8, ",
		"ada:@tcp(a,b)/@tcp(one,two:7)/shop?timeout=1s":           "@tcp(a,b)/ one:3306, @tcp(a,b)/ two:7, ",
		"tcp(one,two)/shop":               " one:3306,  two:3306, ",
		"mysql://ada:a,b@one/shop":        "a,b one:3306, ",
		"ada:a,b@unix(/run/a,b)/shop":     "a,b /run/a,b, ",
		"ada@tcp()/shop":                  " 127.0.0.1:3306, ",
		"ada:s3cret@tcp(one,)/shop":       "",
		"mysql://ada:s3cret@one,/shop":    "",
		"mysql://ada:1,s3cret/x@one/shop": "",
	} {
		hosts, err := parseHosts(dsn)
		got := ""
		for _, cfg := range hosts {
			got += cfg.Passwd + " " + cfg.Addr + ", "
		}
		if got != want || (err != nil) != (want == "") || err != nil && strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s gave %q, %v; want %q", dsn, got, err, want)
		}
	}
}
