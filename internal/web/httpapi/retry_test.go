package httpapi_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
	"github.com/sgtdb/sgt/internal/wire"
)

func (r reply) id() string {
	r.t.Helper()
	var opened struct{ ID string }
	if err := json.Unmarshal([]byte(r.want(200).body), &opened); err != nil {
		r.t.Fatal(err)
	}
	return opened.ID
}

func TestRetriesAndSnapshots(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 2)
	s := serve(t, c, httpapi.Config{})
	begin := func(format string, args ...any) (id, path string) {
		id = s.do("POST /v1/txn", fmt.Sprintf(format, args...)).id()
		return id, "POST /v1/txn/" + id
	}

	t.Run("a writer takes a turn", func(*testing.T) {
		id, txn := begin(`{"label":"checkout"}`)
		s.do(txn+"/get", `{"keys":["stock/7"]}`).want(200)
		_, other := begin(`{"label":"restock"}`)
		s.do(other+"/commit", `{"put":{"stock/7":"9"}}`).want(200)
		s.do(txn+"/commit", `{"put":{"stock/7":"0"}}`).fails(409, "conflict", retryable, "checkout read stock/7 before restock overwrote it").
			want(409, `"from_label":"checkout","to_label":"restock"`)

		retried, txn := begin(`{"retry_of":%q}`, id)
		s.do(txn+"/get", `{"keys":["stock/7"]}`).is(`{"values":["9"]}`)
		c.Leader(func(s *wire.CoordinatorStatus) bool { return slices.Max(s.Counters.TurnWait.Counts) == 1 })
		s.do(txn+"/commit", `{"put":{"stock/7":"8"}}`).want(200)

		s.do("POST /v1/txn", `{"retry_of":"`+retried+`"}`).fails(410, "committed", final, "has committed")
		s.do("POST /v1/txn", `{"retry_of":"`+id+`","read_only":true}`).fails(400, "bad_request", final, "read_only")
		s.do("POST /v1/txn", `{"retry_of":"7"}`).fails(400, "bad_request", final, "not the id")
		s.do("POST /v1/txn", `{"retry_of":"0123456789abcdef-1"}`).want(200) // from another node
		s.do("POST /v1/txn", `{"label":"`+strings.Repeat("x", 129)+`"}`).fails(413, "too_large", final, "label")
	})

	t.Run("a reader looks back", func(*testing.T) {
		writeBoth := func(value string) {
			s.do("POST "+s.begin()+"/commit", fmt.Sprintf(`{"put":{"a":%q,"b":%[1]q}}`, value)).want(200)
		}
		id, txn := begin(`{"read_only":true}`)
		s.do(txn+"/commit", `{"delete":["a"]}`).fails(400, "bad_request", final, "read-only")
		s.do(txn+"/get", `{"keys":["a"]}`).want(200)
		writeBoth("1")
		s.do(txn+"/get", `{"keys":["b"]}`).want(409)

		_, txn = begin(`{"retry_of":%q}`, id)
		s.do(txn+"/get", `{"keys":["a"]}`).is(`{"values":["1"]}`)
		writeBoth("2")
		s.do(txn+"/get", `{"keys":["b"]}`).is(`{"values":["1"]}`)
		s.do(txn+"/commit", "").want(200)
	})

	t.Run("a snapshot", func(*testing.T) {
		s.do("POST "+s.begin()+"/commit", `{"put":{"p/1":"old","p/2":"old","q":"old"}}`).want(200)
		id := s.do("POST /v1/snapshot", `{"prefix":"p/"}`).want(200, `"position":`).id()
		snapshot := "/v1/snapshot/" + id
		s.do("PUT /v1/kv/p/1", "new").want(204)
		s.do("POST "+snapshot+"/get", `{"keys":["p/1","p/3"]}`).is(`{"values":["old",null]}`)
		s.do("POST "+snapshot+"/scan", `{"prefix":"p","start":"p/2"}`).is(`{"items":[{"key":"p/2","value":"old"}],"more":false}`)
		s.do("POST "+snapshot+"/get", `{"keys":["q"]}`).fails(400, "bad_request", final, "outside")
		s.do("POST /v1/txn/"+id+"/commit", "").fails(404, "unknown_txn", final, "does not know")
		s.do("DELETE "+snapshot, "").want(204)
		s.do("POST "+snapshot+"/scan", "").fails(410, "rolled_back", final, "snapshot was closed")
		c.Leader(func(s *wire.CoordinatorStatus) bool { return s.Snapshots == 0 })
	})
}

func TestABodyOfTinyKeysIsChargedForWhatItBecomes(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	s := serve(t, c, httpapi.Config{Bytes: 1 << 20})
	deletes := func(n int) string { return `{"delete":[` + strings.Repeat(`"k",`, n) + `"k"]}` }
	txn := "POST " + s.begin() + "/commit"
	s.do(txn, deletes(10_000)).fails(413, "too_large", final, "1048576 bytes")
	s.do(txn, deletes(1000)).want(200)

	s = serve(t, c, httpapi.Config{})
	s.do("POST "+s.begin()+"/commit", deletes(1_000_000)).fails(413, "too_large", final, "keys and values")
}
