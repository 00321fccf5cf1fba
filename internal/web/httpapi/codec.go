package httpapi

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sgtdb/sgt/internal/budget"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	maxValueBody  = wire.MaxValueBytes
	maxReadBody   = 4 << 20
	maxCommitBody = 2 * wire.MaxTxnBytes // room for base64 and punctuation

	bodyCopies   = 3         // of its bytes, at one time
	maxElements  = 1_000_000 // of a body
	elementBytes = 256       // of heap, on its way to a commit
)

// encoding is how JSON strings stand for keys and values.
type encoding bool

const (
	asText   encoding = false
	asBase64 encoding = true
)

// encode reports false if b cannot be shown without loss.
func (e encoding) encode(b []byte) (string, bool) {
	if e == asBase64 {
		return base64.StdEncoding.EncodeToString(b), true
	}
	if !utf8.Valid(b) {
		return "", false
	}
	return string(b), true
}

// show is encode for key itself or its value, with an error that says which.
func (e encoding) show(b []byte, what string, key []byte) (string, error) {
	s, ok := e.encode(b)
	if !ok {
		return "", notText.because("%s %.200q is not UTF-8; ask again with ?encoding=base64", what, key)
	}
	return s, nil
}

// decode takes a pointer, because null must not pass for the empty string.
func (e encoding) decode(s *string, field string) ([]byte, error) {
	if s == nil {
		return nil, badRequest.because("%q holds null where a string must be", field)
	}
	if e == asText {
		return []byte(*s), nil
	}
	b, err := base64.StdEncoding.Strict().DecodeString(*s)
	if err != nil {
		return nil, badRequest.because("%q holds %.60q, which is not standard, padded base64: %v", field, *s, err)
	}
	return b, nil
}

func (e encoding) decodeKeys(list []*string, field string) (keys [][]byte, err error) {
	keys = make([][]byte, len(list))
	for i, s := range list {
		if keys[i], err = e.decode(s, field); err != nil {
			return nil, err
		}
		if err := wire.CheckKey(keys[i]); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// arriving is a body whose sender must keep it coming.
type arriving struct {
	io.Reader
	lease *budget.Lease
}

func (a arriving) Read(p []byte) (int, error) {
	defer a.lease.Moved()
	return a.Reader.Read(p)
}

// readBody ignores the content type, so that plain curl -d works.
func (c *call) readBody(r *http.Request, limit int64) (body []byte, err error) {
	if packed := r.Header.Get("Content-Encoding"); packed != "" && packed != "identity" {
		return nil, badRequest.because("Content-Encoding %.40q is not supported; send the bytes as they are", packed)
	}
	// The first part takes no room, so that a length alone gets none.
	body, err = readPart(r.Body, nil, min(bodyRoom(r, limit), freeBytes))
	for err == nil && int64(len(body)) <= limit {
		size := min(4*len(body), int(limit)+1)
		if r.ContentLength >= 0 {
			size = bodyRoom(r, limit)
		}
		if err := c.memory.take(bodyCopies*size - c.memory.bytes); err != nil {
			c.memory.release()
			_, _ = io.CopyN(io.Discard, r.Body, limit) // or the caller would see a reset, not the answer
			return nil, err
		}
		c.memory.lease.Guard(c.cutter.cutReads)
		body, err = readPart(arriving{r.Body, c.memory.lease}, body, size)
		c.memory.lease.Unguard()
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, badRequest.because("the body did not arrive whole: %v", err)
	case limit == 0 && len(body) > 0:
		return nil, badRequest.because("%s takes no body", r.Method)
	case int64(len(body)) > limit:
		return nil, tooLarge.because("too large: the body is over this route's limit of %d bytes", limit)
	}
	return body, nil
}

// bodyRoom has one byte more than r's body may, in which to find its end.
func bodyRoom(r *http.Request, limit int64) int {
	if r.ContentLength >= 0 {
		limit = min(limit, r.ContentLength)
	}
	return int(limit) + 1
}

// readPart reads on until body has size bytes. An error, even io.EOF, ends it sooner.
func readPart(r io.Reader, body []byte, size int) (_ []byte, err error) {
	body = append(make([]byte, 0, size), body...)
	for len(body) < size && err == nil {
		var n int
		n, err = r.Read(body[len(body):size])
		body = body[:len(body)+n]
	}
	return body, err
}

// parse reads one JSON object, or an empty body as {}. encoding/json would let
// duplicate names through, and replace damaged text silently.
func parse[T any](body []byte, memory *account) (v T, err error) {
	clean := bytes.NewBuffer(make([]byte, 0, len(body)+bytes.MinRead))
	_, err = clean.ReadFrom(text.NewReader(bytes.NewReader(body)))
	text := clean.Bytes()
	if err != nil {
		return v, badRequest.because("the body is not JSON text: %v", err)
	}
	if text = bytes.TrimRight(text, " \t\n"); len(text) == 0 {
		return v, nil
	}
	if bytes.TrimLeft(text, " \t\n")[0] != '{' {
		return v, badRequest.because("malformed JSON: the body must be an object, and it begins with %.20q", text)
	}
	if err := chargeElements(text, memory); err != nil {
		return v, err
	}
	err = json.Unmarshal(text, &v, json.RejectUnknownMembers(true))
	wrong, semantic := errors.AsType[*json.SemanticError](err)
	switch {
	case err == nil:
		return v, nil
	case !semantic:
		return v, badRequest.because("malformed JSON: %.400s", strings.TrimPrefix(err.Error(), "jsontext: "))
	case errors.Is(err, json.ErrUnknownName):
		return v, badRequest.because("unknown field %.200q", wrong.JSONPointer.LastToken())
	}
	return v, badRequest.because("the JSON at %.200q must be %s", wrong.JSONPointer, jsonTypes[wrong.GoType.Kind()])
}

// chargeElements takes the memory that a body's keys and values need beside their
// bytes. For tiny ones that is many times its size.
func chargeElements(body []byte, memory *account) error {
	if len(body) < elementBytes {
		return nil
	}
	in, elements := jsontext.NewDecoder(bytes.NewBuffer(body), jsontext.AllowDuplicateNames(true)), 0
	for _, err := in.ReadToken(); err == nil; _, err = in.ReadToken() { // Unmarshal reports any error
		if elements++; elements > maxElements {
			return tooLarge.because("too large: the body has over %d keys and values", maxElements)
		}
	}
	return memory.take(elements * elementBytes)
}

var jsonTypes = map[reflect.Kind]string{
	reflect.String: "a string", reflect.Int: "a whole number", reflect.Bool: "true or false",
	reflect.Slice: "an array", reflect.Map: "an object", reflect.Struct: "an object",
}

// answer sends body, unless there is an error to return.
func answer[T any](c *call, body T, err error) error {
	if err == nil {
		writeJSON(c.w, http.StatusOK, body)
	}
	return err
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	if json.MarshalWrite(w, body) == nil { // otherwise the caller has gone
		_, _ = io.WriteString(w, "\n")
	}
}
