package inspector

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// refusal returns why r may not see the page, or "".
func (in *Inspector) refusal(r *http.Request) string {
	if allow := in.config.Allow; allow != nil {
		if !allow(r) {
			return "Config.Allow refused this request."
		}
		return ""
	}
	const cure = " To let it in, set Config.Allow."
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	switch origin := r.Header.Get("Origin"); {
	case proxied(r):
		return "This request came through a proxy, so its client may be anywhere." + cure
	case err != nil || !peer.Addr().IsLoopback():
		return "This request did not come from a loopback address." + cure
	case !loopbackHost(r.Host):
		// Any site can point its own name at 127.0.0.1, and then read the page as its own.
		return "This request names a host other than localhost or a loopback address." + cure
	case origin != "" && origin != "http://"+r.Host && origin != "https://"+r.Host:
		// The application's CORS middleware may have allowed every site.
		return "This request was made by another site." + cure
	}
	return ""
}

func proxied(r *http.Request) bool {
	for name := range r.Header {
		name = strings.ToLower(name)
		if name == "via" || strings.Contains(name, "forwarded") || strings.HasSuffix(name, "-ip") { // as in X-Real-IP
			return true
		}
	}
	// No browser speaks HTTP/1.0, but a proxy that adds no header may.
	return !r.ProtoAtLeast(1, 1)
}

func loopbackHost(hostport string) bool {
	host := strings.ToLower((&url.URL{Host: hostport}).Hostname())
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	host = strings.TrimSuffix(host, ".")
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}
