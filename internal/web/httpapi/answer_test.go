package httpapi_test

import (
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
)

// The writer must come before each request, so it cannot change what that was told.
func TestAnErrorFromAReadIsSerializable(t *testing.T) {
	t.Parallel()
	s := serve(t, inprocess.Start(t, 1, 1), httpapi.Config{})
	s.do("PUT /v1/kv/text", "a").want(204)
	for _, c := range []struct {
		key, request, body, header string
		status                     int
	}{
		{"absent", "GET /v1/kv/absent", "", "Accept: */*", 404},
		{"absent", "HEAD /v1/kv/absent", "", "Accept: */*", 404},
		{"absent", "PUT /v1/kv/absent", "", "If-Match: *", 412},
		{"text", "GET /v1/kv/text", "", `If-Match: "other"`, 412},
		{"text", "DELETE /v1/kv/text", "", "If-None-Match: *", 412},
		{"text", "POST /v1/commit", `{"if":{"text":"b"},"delete":["text"]}`, "Accept: */*", 412},
		{"text", "POST /v1/commit", `{"add":{"text":1}}`, "Accept: */*", 422},
	} {
		writer := s.begin()
		s.do("POST "+writer+"/get", `{"keys":["closed"]}`).want(200)
		s.do("PUT /v1/kv/closed", "").want(204)
		s.do(c.request, c.body, c.header).want(c.status)
		s.do("POST "+writer+"/commit", `{"put":{"`+c.key+`":"1"}}`).fails(409, "conflict", retryable, c.key)
	}
	s.do("GET /v1/kv/absent", "").want(404, `"verified":true`)
}
