// Package console is the web page that a node serves. The page holds no data: its
// script reads the HTTP API with the visitor's token.
package console

import (
	"embed"
	"net/http"
)

//go:embed index.html console.css console.js
var files embed.FS

// Paths are those that Handler serves.
var Paths = []string{"/", "/console.css", "/console.js"}

// policy lets nothing be loaded from elsewhere, and no text be turned into markup.
const policy = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Handler serves the page.
func Handler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("Cache-Control", "no-cache")
		http.FileServerFS(files).ServeHTTP(w, r)
	})
}
