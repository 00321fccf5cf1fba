package httpapi_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/sgtdb/sgt/internal/web/httpapi"
)

// documentedPath is a path of the document. Unlike kin-openapi's routers, it lets a key have slashes.
type documentedPath struct {
	pattern *regexp.Regexp
	item    *openapi3.PathItem
}

var document, documentedPaths = loadDocument()

func loadDocument() (*openapi3.T, []documentedPath) {
	doc, err := openapi3.NewLoader().LoadFromFile("openapi.json")
	if err != nil {
		panic(err)
	}
	var paths []documentedPath
	variables := strings.NewReplacer("{key}", "(?P<key>.*)", "{id}", "(?P<id>[^/]*)", "{file}", "(?P<file>[^/]*)")
	for path, item := range doc.Paths.Map() {
		paths = append(paths, documentedPath{regexp.MustCompile("^" + variables.Replace(path) + "$"), item})
	}
	for _, media := range []string{"text/html", "text/event-stream"} {
		openapi3filter.RegisterBodyDecoder(media, openapi3filter.FileBodyDecoder)
	}
	return doc, paths
}

// documented returns nil if the document lacks r's route.
func documented(r *http.Request, body string) *openapi3filter.RequestValidationInput {
	for _, path := range documentedPaths {
		match, operation := path.pattern.FindStringSubmatch(r.URL.EscapedPath()), path.item.GetOperation(r.Method)
		if match == nil || operation == nil {
			continue
		}
		// The API ignores the content type and a byte-order mark.
		r, body = r.Clone(context.Background()), strings.TrimPrefix(body, "\ufeff")
		r.Body, r.GetBody = io.NopCloser(strings.NewReader(body)), nil
		if r.Header.Del("Content-Type"); operation.RequestBody != nil && body != "" {
			for media := range operation.RequestBody.Value.Content {
				r.Header.Set("Content-Type", media)
			}
		}
		input := &openapi3filter.RequestValidationInput{
			Request: r, Route: &routers.Route{Spec: document, PathItem: path.item, Operation: operation},
			Options: &openapi3filter.Options{IncludeResponseStatus: true, SkipSettingDefaults: true, RejectWhenRequestBodyNotSpecified: true},
		}
		if len(match) > 1 {
			input.PathParams = map[string]string{path.pattern.SubexpNames()[1]: match[1]}
		}
		return input
	}
	return nil
}

// checkRequest also refuses unknown parameters, which the library lets through.
func checkRequest(input *openapi3filter.RequestValidationInput) error {
	known := slices.Concat(input.Route.PathItem.Parameters, input.Route.Operation.Parameters)
	for name := range input.Request.URL.Query() {
		if known.GetByInAndName("query", name) == nil {
			return fmt.Errorf("it has no parameter %q", name)
		}
	}
	return openapi3filter.ValidateRequest(context.Background(), input)
}

// checkExchange holds every answer to the document, and every request that the API has accepted.
func checkExchange(response *http.Response, sent, answered string) error {
	input, status := documented(response.Request, sent), response.StatusCode
	switch {
	case input == nil && (status == http.StatusMethodNotAllowed || strings.Contains(answered, `"no_route"`)):
		return checkJSON("Error", answered)
	case input == nil:
		return errors.New("it has no such route")
	case input.Route.Operation.Responses.Status(status) == nil: // the library skips HEAD and 304
		return fmt.Errorf("it has no status %d", status)
	case status < http.StatusBadRequest || status == http.StatusPreconditionFailed:
		if err := checkRequest(input); err != nil {
			return err
		}
	}
	return openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Options: input.Options,
		Status: status, Header: response.Header, Body: io.NopCloser(strings.NewReader(answered)),
	})
}

func checkJSON(schema, text string) error {
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		return err
	}
	return document.Components.Schemas[schema].Value.VisitJSON(value)
}

func testDocument(s server) {
	served, err := openapi3.NewLoader().LoadFromData([]byte(s.do("GET /openapi.json", "").want(200).body))
	if err != nil {
		s.t.Fatal(err)
	}
	if err := served.Validate(s.t.Context()); err != nil {
		s.t.Error(err)
	}
	for _, route := range httpapi.Routes() {
		if path, ok := strings.CutPrefix(route, "GET "); ok && !strings.Contains(path, "{") {
			s.do("HEAD "+path, "").want(200)
		}
	}
	s.do("HEAD /v1/watch?after=x", "").want(400)
	var described []string
	for path, item := range served.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	want := append(httpapi.Routes(), "GET /", "GET /dashboard/{file}", "GET /healthz", "GET /metrics")
	slices.Sort(described)
	if slices.Sort(want); !slices.Equal(described, want) {
		s.t.Errorf("the document has\n%q, and the routes are\n%q", described, want)
	}
}

func TestTheDocumentCatchesWrongExchanges(t *testing.T) {
	const committed = `{"committed":true,"position":1}`
	for _, wrong := range []struct {
		path, sent      string
		status          int
		answered, cause string
	}{
		{"/v1/other", `{}`, 200, committed, "no such route"},
		{"/v1/commit?ttl=1", `{}`, 200, committed, `no parameter "ttl"`},
		{"/v1/commit", `{"puts":{}}`, 200, committed, "puts"},
		{"/v1/commit", `{"add":{"a":1.5}}`, 200, committed, "/add/a"},
		{"/v1/commit", `{}`, 201, committed, "no status 201"},
		{"/v1/commit", `{}`, 200, `{"committed":true}`, "position"},
		{"/v1/commit", `{}`, 400, `{"code":"new","message":"","retryable":false}`, "/code"},
	} {
		err := checkExchange(&http.Response{
			Request:    httptest.NewRequest(http.MethodPost, wrong.path, nil),
			StatusCode: wrong.status, Header: http.Header{"Content-Type": {"application/json"}},
		}, wrong.sent, wrong.answered)
		if err == nil || !strings.Contains(err.Error(), wrong.cause) {
			t.Errorf("%+v: got %v", wrong, err)
		}
	}
}
