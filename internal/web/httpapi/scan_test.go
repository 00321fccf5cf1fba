package httpapi_test

import (
	"encoding/json"
	"fmt"
)

func testVersionsKeysAndCounts(s server) {
	var first, second struct{ Position uint64 }
	var snapshot struct{ ID string }
	decode := func(r reply, into any) {
		if err := json.Unmarshal([]byte(r.body), into); err != nil {
			s.t.Fatal(err)
		}
	}
	decode(s.do("POST /v1/commit", `{"put":{"v/a":"1","v/b":"2"}}`), &first)
	decode(s.do("POST /v1/commit", `{"put":{"v/b":""}}`), &second)
	s.do("PUT /v1/kv/v/c", "\xff").want(204)
	decode(s.do("POST /v1/snapshot", `{"prefix":"v/"}`), &snapshot)
	a, b := first.Position, second.Position
	for _, from := range []string{"POST " + s.begin(), "POST /v1/snapshot/" + snapshot.ID} {
		s.do(from+"/get", `{"keys":["v/b","v/z","v/a"],"modified":true}`).is(fmt.Sprintf(`{"values":["",null,"1"],"modified":[%d,null,%d]}`, b, a))
		s.do(from+"/get", `{"keys":[],"modified":true}`).is(`{"values":[],"modified":[]}`)
		s.do(from+"/scan", `{"start":"v/b","limit":1,"modified":true}`).is(fmt.Sprintf(`{"items":[{"key":"v/b","value":"","modified":%d}],"more":true}`, b))
		s.do(from+"/scan", `{"prefix":"v/","keys_only":true}`).is(`{"items":[{"key":"v/a"},{"key":"v/b"},{"key":"v/c"}],"more":false}`)
		s.do(from+"/scan", `{"prefix":"v/a","keys_only":true,"modified":true}`).is(fmt.Sprintf(`{"items":[{"key":"v/a","modified":%d}],"more":false}`, a))
		s.do(from+"/count", `{"prefix":"v/"}`).is(`{"count":3}`)
		s.do(from+"/count", `{"prefix":"v/","limit":2}`).is(`{"count":2}`)
		s.do(from+"/count", `{"prefix":"v/z"}`).is(`{"count":0}`)
		s.do(from+"/count", `{"limit":-1}`).fails(400, "bad_request", final, "use 0")
	}

	counter := s.begin()
	s.do("POST "+counter+"/count", `{"prefix":"v/"}`).is(`{"count":3}`)
	other := s.begin()
	s.do("POST "+other+"/count", `{"prefix":"v/"}`).is(`{"count":3}`)
	s.do("POST "+other+"/commit", `{"put":{"v/d":"4"}}`).want(200)
	s.do("POST "+counter+"/commit", `{"put":{"v/e":"4"}}`).fails(409, "conflict", retryable, "v/d")
}
