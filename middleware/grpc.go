package middleware

import "net/http"

// failsCall reports whether the headers or trailers are those of a failed gRPC call, whose HTTP status is 200.
func failsCall(h http.Header) bool {
	for _, name := range [...]string{"Grpc-Status", http.TrailerPrefix + "Grpc-Status", http.TrailerPrefix + "grpc-status"} {
		if values := h[name]; len(values) > 0 && values[0] != "0" {
			return true
		}
	}
	return false
}
