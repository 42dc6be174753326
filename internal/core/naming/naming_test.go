package naming

import "testing"

func TestInitialismsAreOneWord(t *testing.T) {
	for name, want := range map[string]string{
		"Name": "name", "ID": "id", "UserID": "user_id", "UserIDs": "user_ids", "HTTPServer": "http_server",
		"OrderLine": "order_line", "Line2Total": "line2_total", "APIUsage": "api_usage", "Already_Snake": "already_snake",
	} {
		if got := Snake(name); got != want {
			t.Errorf("Snake(%q) = %q; want %q", name, got, want)
		}
	}
}
