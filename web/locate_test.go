package web_test

import (
	"context"
	"testing"

	"github.com/steward/steward/web"
)

func TestAnEntitysFaultsUseTheNamesOfATypedHandlersBody(t *testing.T) {
	type signUp struct {
		Body struct {
			Name    string  `json:"fullName"`
			Address *string `json:"mail" merge:"Email"`
			Young   bool    `json:"young"`
		}
	}
	a := newApp(t, web.Limits{})
	web.Handle(a.api, "POST /sign-ups", web.Operation{}, func(ctx context.Context, in signUp) (struct{}, error) {
		u := &user{Name: in.Body.Name, Email: in.Body.Address}
		if in.Body.Young {
			u.Age = -1
		}
		return struct{}{}, a.users.Persist(ctx, u)
	})
	a.do("POST", "/sign-ups", `{"mail":"nonsense"}`).is(422).blames("/fullName", "/mail")
	a.do("POST", "/sign-ups", `{"fullName":"Ada","young":true}`).is(422).blames("/Age")
	a.do("POST", "/sign-ups", `{"fullName":"Ada","mail":"ada@example.com"}`).is(204)
	a.do("POST", "/sign-ups", `{"fullName":"Eve","mail":"ada@example.com"}`).is(409).blames("/mail")
}
