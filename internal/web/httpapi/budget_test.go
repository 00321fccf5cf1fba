package httpapi_test

import (
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
)

func TestTheReadsOfConditionsKeepToTheBudget(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	large := strings.Repeat("v", 200_000)

	// Reads may be waiting for the room that a large body has, so it must not wait for them.
	s := serve(t, c, httpapi.Config{Bytes: 1 << 20})
	s.api.FillReads()
	s.do("POST /v1/commit", `{"if":{"k":null},"put":{"k":"`+large+`"}}`).want(200)

	s = serve(t, c, httpapi.Config{Largest: 100_000})
	s.do("DELETE /v1/kv/k", "", "If-Match: *").fails(413, "too_large", final, "memory")
}
