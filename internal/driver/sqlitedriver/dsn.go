package sqlitedriver

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// source is a parsed DSN.
type source struct {
	path    string // absolute; empty for a database in memory
	options url.Values
}

var (
	// pathOptions finds options after a plain path. Any other question mark is part of the file's name.
	pathOptions = regexp.MustCompile(`\?(_[a-z_]+|mode|cache|vfs|immutable)=`)
	urlScheme   = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+://`)
	// serverDSN matches the DSNs of MySQL and PostgreSQL that are not URLs.
	serverDSN = regexp.MustCompile(`@(tcp|unix)\(|^[^/\\]+:[^/\\]*@/|(^|\s)password=`)
)

func parseDSN(dsn string) (source, error) {
	path, query := dsn, ""
	switch {
	case strings.HasPrefix(dsn, "file:"):
		uri, err := url.Parse(dsn)
		if err != nil || uri.User != nil || uri.Host != "" && uri.Host != "localhost" {
			return source{}, errors.New("the file: URI is malformed; write file:shop.db or file:///data/shop.db, with % as %25")
		}
		if path, query = uri.Path, uri.RawQuery; uri.Opaque != "" {
			if path, err = url.PathUnescape(uri.Opaque); err != nil {
				return source{}, errors.New("the file: URI has a malformed escape; write % as %25")
			}
		} else if path != "" && filepath.VolumeName(path[1:]) != "" {
			path = path[1:]
		}
	case urlScheme.MatchString(dsn) || serverDSN.MatchString(dsn):
		return source{}, errors.New(`the DSN is a URL or names a server; give a file's path, a file: URI or ":memory:"`)
	default:
		if at := pathOptions.FindStringIndex(dsn); at != nil {
			path, query = dsn[:at[0]], dsn[at[0]+1:]
		}
	}
	options, err := url.ParseQuery(query)
	switch {
	case err != nil:
		return source{}, fmt.Errorf("the DSN's options are malformed: %w", err)
	case path == ":memory:" || options.Get("mode") == "memory" || options.Get("vfs") == "memdb":
		for _, key := range []string{"mode", "cache", "vfs"} {
			options.Del(key)
		}
		return source{options: options}, nil
	case path == "":
		return source{}, errors.New(`the DSN names no file; give a path, a file: URI or ":memory:"`)
	case strings.ContainsRune(path, 0):
		return source{}, errors.New("the path has a NUL byte")
	}
	// Connections are opened later too, when the working directory may be another.
	if path, err = filepath.Abs(path); err != nil {
		return source{}, err
	}
	return source{path: path, options: options}, nil
}

// sets reports whether the DSN sets a pragma, by name or by modernc's short key for it.
func (s source) sets(pragma, short string) bool {
	return s.options.Has("_"+pragma) || s.options.Has(short) || slices.ContainsFunc(s.options["_pragma"], func(p string) bool {
		return strings.Contains(strings.ToLower(p), pragma)
	})
}

// uri returns the DSN for modernc, with a default for each setting that was not given.
func (s source) uri(synchronous string) string {
	for _, d := range []struct{ pragma, short, value string }{
		{"busy_timeout", "_timeout", "10000"},
		{"foreign_keys", "_fk", "on"},
		{"synchronous", "_sync", synchronous},
	} {
		if !s.sets(d.pragma, d.short) {
			s.options.Set("_"+d.pragma, d.value)
		}
	}
	// Once changed pages fill the cache, each statement reads the top of its tree from the file again.
	if !s.sets("cache_size", "_cache_size") {
		s.options.Add("_pragma", "cache_size(-16384)")
	}
	for key, value := range map[string]string{"_txlock": "immediate", "_dqs": "0", "_error_rc": "1"} {
		if !s.options.Has(key) {
			s.options.Set(key, value)
		}
	}
	path := filepath.ToSlash(s.path)
	if !strings.HasPrefix(path, "/") {
		path = "/" + path
	}
	return (&url.URL{Scheme: "file", Path: path, RawQuery: s.options.Encode()}).String()
}
