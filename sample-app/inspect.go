package main

import (
	"net/http"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/web/inspector"
)

// inspected adds the development tools. They wrap the routes, because they must see a request before its unit of work begins.
func inspected(routes http.Handler) http.Handler {
	inspect := inspector.New(inspector.Config{})
	mux := http.NewServeMux()
	mux.Handle("/_inspect", inspect)
	mux.Handle("/_inspect/", inspect)
	mux.Handle("/", inspect.Record(middleware.ServerTiming(routes)))
	return mux
}
