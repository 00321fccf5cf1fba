package httpapi_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/sgtdb/sgt/internal/ops/inprocess"
	"github.com/sgtdb/sgt/internal/web/httpapi"
)

func TestAPI(t *testing.T) {
	c := inprocess.Start(t, 1, 1)
	for name, test := range map[string]func(server){
		"keys": testKeys, "transaction": testTransaction, "bad input": testBadInput, "binary": testBinary,
		"conflict": testConflict, "browsers": testBrowsers, "large results": testLargeResults, "resent commit": testResentCommit,
		"preconditions": testPreconditions, "racing preconditions": testRacingPreconditions, "one request": testOneRequest,
		"adds": testAdds, "range deletes": testRangeDeletes, "bad writes": testBadWrites, "watch": testWatch, "document": testDocument,
		"shutdown": testShutdown, "versions, keys and counts": testVersionsKeysAndCounts,
	} {
		t.Run(name, func(t *testing.T) { test(serve(t, c, httpapi.Config{})) })
	}
	for name, test := range map[string]func(*testing.T, *inprocess.Cluster){
		"expiry": testExpiry, "bounds": testBounds, "ttl": testTTL, "stalled watcher": testStalledWatcher,
	} {
		t.Run(name, func(t *testing.T) { test(t, c) })
	}
}

func testKeys(s server) {
	var every []byte
	for b := range 256 {
		every = append(every, byte(b))
	}
	paths := []string{"k/a/b", "k//a/b", "k/a/b/", "k/../k/a/b", "k/./a", "..", ".", "/", "k+%20%25", url.PathEscape(string(every))}
	for _, path := range paths {
		s.do("PUT /v1/kv/"+path, path).want(204)
	}
	for _, path := range paths {
		s.do("GET /v1/kv/"+path, "").is(path)
	}
	s.do("GET /v1/kv/k%2Fa%2fb", "").is("k/a/b")
	s.do("POST "+s.begin()+"/get", `{"keys":["k+ %","k/../k/a/b"]}`).is(`{"values":["k+%20%25","k/../k/a/b"]}`)

	s.do("PUT /v1/kv/k", string(every)).want(204)
	s.do("GET /v1/kv/k", "").is(string(every))
	s.do("PUT /v1/kv/k", "").want(204)
	s.do("GET /v1/kv/k", "").is("")
	s.do("DELETE /v1/kv/k", "").want(204)
	s.do("GET /v1/kv/k", "").fails(404, "not_found", final, "not found")
}

func testTransaction(s server) {
	s.do("POST "+s.begin()+"/commit", `{"put":{"t/a":"1","t/b":"","t/c":"é😀","t/d":"4"}}`).want(200, `{"committed":true,"position":`)
	txn := s.begin()
	s.do("POST "+txn+"/get", `{"keys":["t/b","t/z","t/a"]}`).is(`{"values":["",null,"1"]}`)
	s.do("POST "+txn+"/get", "\ufeff{\r\n\"keys\": []}\r\n").is(`{"values":[]}`)
	s.do("POST "+txn+"/scan", `{"start":"t/","end":"t/d","limit":1,"reverse":true}`).is(`{"items":[{"key":"t/c","value":"é😀"}],"more":true}`)
	s.do("POST "+txn+"/commit", `{"delete":["t/a","t/b","t/c","t/c"]}`).want(200)
	s.do("POST "+txn+"/get", `{"keys":["t/a"]}`).fails(410, "committed", final, "has committed")
	s.do("DELETE "+txn, "").fails(410, "committed", final, "has committed")

	txn = s.begin()
	s.do("POST "+txn+"/scan", `{"start":"t/","end":"t0"}`).is(`{"items":[{"key":"t/d","value":"4"}],"more":false}`)
	s.do("POST "+txn+"/scan", `{"start":"t/x","end":"t0"}`).is(`{"items":[],"more":false}`)
	s.do("DELETE "+txn, "").want(204)
	s.do("DELETE "+txn, "").want(204)
	s.do("POST "+txn+"/commit", `{"put":{"t/d":"5"}}`).fails(410, "rolled_back", final, "rolled back")
	s.do("GET /v1/kv/t/d", "").is("4")
}

func testBadInput(s server) {
	txn := s.begin()
	for _, bad := range []struct{ route, body, cause string }{
		{"get", `{"keys":["a"`, "malformed JSON: unexpected EOF"},
		{"get", `{"keys":["a"]} {}`, "after top-level value"},
		{"get", `keys=a`, "must be an object"},
		{"get", `{"Keys":["a"]}`, `unknown field "Keys"`},
		{"get", `{"keys":"a"}`, `"/keys" must be an array`},
		{"get", `{"keys":[null]}`, "null"},
		{"get", `{"keys":[""]}`, "empty key"},
		{"get", ``, `"keys" is missing`},
		{"get?encoding=hex", `{"keys":["a"]}`, "encoding=hex"},
		{"get?encoding=base64", `{"keys":["a"]}`, "not standard, padded base64"},
		{"scan", `{"limit":-1}`, "limit"},
		{"scan", `{"limit":1.5}`, `"/limit" must be a whole number`},
		{"commit", `null`, "must be an object"},
		{"commit", `{"puts":{"a":"1"}}`, `unknown field "puts"`},
		{"commit", `{"put":{},"put":{}}`, `duplicate object member name "put"`},
		{"commit", `{"put":{"a":"1","\u0061":"2"}}`, `duplicate object member name "a"`},
		{"commit?encoding=base64", `{"put":{"YQ==":"","Y\nQ==":""}}`, "put twice"},
		{"commit", `{"put":{"a":"1"},"delete":["a"]}`, `"a" is both put and deleted`},
		{"commit", `{"put":{"a":null}}`, "null"},
		{"commit", `{"put":{"a":1}}`, `"/put/a" must be a string`},
		{"commit", "{\"put\":{\"a\":\"\xe9\"}}", "0xE9 is not UTF-8"},
		{"commit", `{"put":{"a":"\ud800"}}`, "surrogate"},
		{"commit", `{"put":{"\udc00x":""}}`, "surrogate"},
	} {
		s.do("POST "+txn+"/"+bad.route, bad.body).fails(400, "bad_request", final, bad.cause)
	}
	huge := strings.Repeat("x", 1<<20+1)
	s.do("POST "+txn+"/commit", `{"put":{"a":"`+huge+`"}}`).fails(413, "too_large", final, "value of 1048577 bytes")
	s.do("POST "+txn+"/commit", `{"put":{"mended":"1"}}`).want(200) // none of that has ended it

	s.do("PUT /v1/kv/a", huge).fails(413, "too_large", final, "1048576 bytes")
	s.do("GET /v1/kv/"+huge[:16<<10+1], "").fails(413, "too_large", final, "key of 16385 bytes")
	s.do("PUT /v1/kv/a", "x", "Content-Encoding: gzip").fails(400, "bad_request", final, "gzip")
	s.do("PUT /v1/kv/why?not", "").fails(400, "bad_request", final, "%3F")
	s.do("GET /v1/kv/", "").fails(400, "bad_request", final, "empty key")
	s.do("GET /v1/kv/a", "").want(404)
	s.do("POST /v1/txn", `{"put":{}}`).fails(400, "bad_request", final, `unknown field "put"`)
	s.do("GET /v2/%ff", "").fails(404, "no_route", final, "/v2/")
	s.do("POST "+txn+"/put", "").fails(404, "no_route", final, "/put")
	s.do("POST /healthz", "").fails(405, "wrong_method", final, "GET, HEAD")
	if r := s.do("GET /v1/txn", "").fails(405, "wrong_method", final, "POST"); r.header.Get("Allow") != "POST" {
		s.t.Errorf("got the headers %v", r.header)
	}
}

func testBinary(s server) {
	s.do("PUT /v1/kv/b1", "\xff").want(204)
	s.do("PUT /v1/kv/b2%ff", "text").want(204)
	txn := s.begin()
	s.do("POST "+txn+"/get", `{"keys":["b1"]}`).fails(400, "not_text", final, "?encoding=base64")
	s.do("POST "+txn+"/scan", `{"start":"b1","end":"b2"}`).fails(400, "not_text", final, `the value of "b1"`)
	s.do("POST "+txn+"/scan", `{"start":"b2","end":"b3"}`).fails(400, "not_text", final, `the key "b2\xff"`)
	s.do("POST "+txn+"/get?encoding=base64", `{"keys":["YjE="]}`).is(`{"values":["/w=="]}`)
	s.do("POST "+txn+"/scan?encoding=base64", `{"start":"YjI=","end":"YjM="}`).is(`{"items":[{"key":"YjL/","value":"dGV4dA=="}],"more":false}`)

	s.do("PUT /v1/kv/b2%ff", "newer").want(204)
	const commit = `{"put":{"YjL/":""}}`
	s.do("POST "+txn+"/commit?encoding=base64", commit).fails(409, "conflict", retryable, "").want(409, `"key":"YjL/"`)
	s.do("POST "+txn+"/commit", "").fails(409, "conflict", retryable, "not UTF-8").want(409, `"key_base64":"YjL/"`)
}

func testConflict(s server) {
	first, second, stale := s.begin(), s.begin(), s.begin()
	for _, txn := range []string{first, second, stale} {
		s.do("POST "+txn+"/get", `{"keys":["c/x"]}`).want(200)
	}
	s.do("POST "+first+"/commit", `{"put":{"c/x":"1"}}`).want(200)
	edge := fmt.Sprintf(`"cycle":[{"from":%q,"to":%q,"kind":"read-write","key":"c/x"}`, second[len("/v1/txn/"):], first[len("/v1/txn/"):])
	for range 2 {
		s.do("POST "+second+"/commit", `{"put":{"c/x":"2"}}`).fails(409, "conflict", retryable, "c/x").want(409, edge)
	}
	s.do("POST "+stale+"/commit", `{"put":{"c/y":"1"}}`).want(200) // a stale read is no cycle

	reader := s.begin()
	s.do("POST "+reader+"/get", `{"keys":["c/x"]}`).want(200)
	s.do("POST "+s.begin()+"/commit", `{"put":{"c/x":"3","c/y":"3"}}`).want(200)
	s.do("POST "+reader+"/get", `{"keys":["c/y"]}`).fails(409, "conflict", retryable, "c/y")
	s.do("POST "+reader+"/commit", "").fails(409, "conflict", retryable, "c/y")

	// A scan has not read what lies past its limit.
	scanner := s.begin()
	s.do("POST "+scanner+"/scan", `{"start":"c/","end":"c0","limit":1}`).want(200, `"more":true`)
	s.do("PUT /v1/kv/c/y", "4").want(204)
	s.do("POST "+scanner+"/commit", `{"put":{"c/y":"5"}}`).want(200)
}

func testBrowsers(s server) {
	s.do("PUT /v1/kv/page.html", "<script>alert(1)</script>", "Origin: "+s.url, "Sec-Fetch-Site: same-origin").want(204)
	h := s.do("GET /v1/kv/page.html", "", "Sec-Fetch-Site: none").want(200).header
	if h.Get("Content-Type") != "application/octet-stream" || h.Get("X-Content-Type-Options") != "nosniff" ||
		!strings.Contains(h.Get("Content-Security-Policy"), "sandbox") {
		s.t.Errorf("a browser may run a value with the headers %v", h)
	}
	for _, request := range []string{"GET /v1/kv/page.html", "DELETE /v1/kv/page.html", "POST /v1/txn"} {
		for _, header := range []string{"Origin: http://other.test", "Origin: null", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
			s.do(request, "", header).fails(403, "forbidden", final, "another origin")
		}
		s.do(request, "", "Host: other.test:80", "Sec-Fetch-Site: same-origin").fails(403, "forbidden", final, `"other.test"`)
	}
	for _, host := range []string{"localhost:1", "DB.internal.", "[::1]:80", "[::1]", "127.0.0.2"} {
		s.do("GET /v1/kv/page.html", "", "Host: "+host).want(200)
	}
	s.do("GET /", "", "Host: localhost.other.test").want(403)
	s.do("GET /", "", "Sec-Fetch-Site: cross-site").want(200) // a link to the dashboard
	s.do("GET /healthz", "", "Host: monitored.test").want(200)
}

func testLargeResults(s server) {
	for i := range 5 {
		s.do(fmt.Sprint("PUT /v1/kv/large/", i), strings.Repeat("x", 1<<20)).want(204)
	}
	txn := s.begin()
	if r := s.do("POST "+txn+"/scan", `{"start":"large/","end":"large0"}`).want(200, `"large/3"`, `"more":true`); strings.Contains(r.body, "large/4") {
		s.t.Error("the scan went past its bound")
	}
	s.do("POST "+txn+"/scan", `{"start":"large/3\u0000","end":"large0"}`).want(200, `[{"key":"large/4"`, `"more":false`)
	s.do("POST "+txn+"/get", `{"keys":[`+strings.Repeat(`"a",`, 10_000)+`"a"]}`).fails(413, "too_large", final, "10001 keys")
	s.do("POST "+txn+"/get", `{"keys":[`+strings.Repeat(`"large/0",`, 64)+`"a"]}`).fails(413, "too_large", final, "of its reads")
}
