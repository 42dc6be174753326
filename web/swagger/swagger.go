// Package swagger serves Swagger UI, an interactive page for an OpenAPI document.
//
// The page and its assets are embedded, so it needs no network. They are large, which is why this is
// a package of its own: a program that does not import it does not carry them.
package swagger

import (
	"net/http"

	"github.com/swaggest/swgui"
	"github.com/swaggest/swgui/v5emb"
)

// Handler serves the page for the document at documentURL. Mount it at path, with the prefix left on:
//
//	r.Mount("/docs", swagger.Handler("/docs", "/openapi.json"))
func Handler(path, documentURL string) http.Handler {
	return v5emb.NewHandlerWithConfig(swgui.Config{Title: "API", SwaggerJSON: documentURL, BasePath: path})
}
