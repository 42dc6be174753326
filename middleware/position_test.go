package middleware_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/middleware"
)

func TestAPositionNameThatNoCookieCanHavePanicsAtStartUp(t *testing.T) {
	f := sqliteBank(t).f
	middleware.TransactionWith(f, middleware.Options{PositionName: "Billing-Position"})
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "PositionName") {
			t.Errorf("the panic is %s, want one that names the option", got)
		}
	}()
	middleware.TransactionWith(f, middleware.Options{PositionName: "a b;c"})
}
