package export

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/text"
)

func jsonLine(r bulk.Record) string {
	line := "{" + text.JSONField(keyField, r.Key) + "," + text.JSONField(valueField, r.Value)
	if r.TTL > 0 {
		line += `,"ttl":` + formatTTL(r.TTL)
	}
	return line + "}\n"
}

// readJSON takes objects that follow one another or are in an array, on any lines.
func readJSON(in io.Reader, note noteFunc) bulk.Records {
	return func(yield func(bulk.Record, error) bool) {
		p := &jsonReader{in: in, note: note, object: jsontext.NewDecoder(strings.NewReader(""))}
		p.file = jsontext.NewDecoder(p)
		for {
			r, err := p.next()
			if errors.Is(err, io.EOF) || !yield(r, err) || err != nil {
				return
			}
		}
	}
}

type jsonReader struct {
	in           io.Reader
	note         noteFunc
	file, object *jsontext.Decoder

	newlines int   // in all that file has read
	budget   int   // the bytes that file may still read for the current object
	failure  error // of in, other than its end
}

// Read feeds p.file.
func (p *jsonReader) Read(buffer []byte) (int, error) {
	if p.budget <= 0 {
		return 0, errLongRow
	}
	n, err := p.in.Read(buffer)
	p.budget, p.newlines = p.budget-n, p.newlines+bytes.Count(buffer[:n], []byte("\n"))
	if err != nil && !errors.Is(err, io.EOF) {
		p.failure = err
	}
	return n, err
}

// lineBefore returns the line on which the texts begin, which end all that was read.
func (p *jsonReader) lineBefore(texts ...[]byte) int {
	return 1 + p.newlines - bytes.Count(bytes.TrimLeft(bytes.Join(texts, nil), ", \t\n"), []byte("\n"))
}

func (p *jsonReader) next() (bulk.Record, error) {
	p.budget = maxRowBytes
	for kind := p.file.PeekKind(); kind == '[' && p.file.StackDepth() == 0 || kind == ']'; kind = p.file.PeekKind() {
		if _, err := p.file.ReadToken(); err != nil {
			return bulk.Record{}, p.explain(err)
		}
	}
	object, err := p.file.ReadValue()
	if err != nil {
		return bulk.Record{}, p.explain(err)
	}
	r, err := p.record(object)
	if err != nil {
		err = atLine(p.lineBefore(object, p.file.UnreadBuffer()), err)
	}
	return r, err
}

func (p *jsonReader) explain(err error) error {
	syntax, malformed := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, errLongRow):
		err = errLongRow
	case p.failure != nil && errors.Is(err, p.failure):
		return p.failure
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the file ends in the middle of a JSON value")
	case malformed:
		err = fmt.Errorf("not valid JSON: %w", syntax.Err)
	default:
		return err
	}
	return atLine(p.lineBefore(p.file.UnreadBuffer()), err)
}

func (p *jsonReader) record(object jsontext.Value) (r bulk.Record, err error) {
	if object.Kind() != '{' {
		return r, fmt.Errorf(`expected an object such as {"key":"a","value":"1"}, found %.40s`, object)
	}
	fields, err := p.fields(object)
	if err != nil {
		return r, err
	}
	for _, name := range []string{keyField, valueField} {
		if fields[name] == nil {
			return r, fmt.Errorf("the field %q is missing or null", name)
		}
	}
	r = bulk.Record{Key: fields[keyField], Value: fields[valueField]}
	if r.TTL, err = parseTTL(string(fields[ttlField])); err != nil {
		return r, err
	}
	return r, checkRecord(r)
}

// fields returns the data of those that a record has, and that are not null.
func (p *jsonReader) fields(object jsontext.Value) (map[string][]byte, error) {
	fields := make(map[string][]byte, 3)
	p.object.Reset(bytes.NewBuffer(object))
	if _, err := p.object.ReadToken(); err != nil {
		return nil, err
	}
	for p.object.PeekKind() == '"' {
		token, err := p.object.ReadToken()
		if err != nil {
			return nil, err
		}
		typed := token.String()
		value, err := p.object.ReadValue()
		switch name, encoded := strings.CutSuffix(fieldName(typed), "_base64"); {
		case err != nil:
			return nil, err
		case name == "modified": // of "sgt scan --json"; the import writes the key anew
		case name != keyField && name != valueField && name != ttlField:
			p.note("the field %.40q is ignored", typed)
		case value.Kind() == 'n':
		case fields[name] != nil:
			return nil, fmt.Errorf("the %s is given twice", name)
		default:
			if fields[name], err = jsonData(value, encoded); err != nil {
				return nil, fmt.Errorf("the field %.40q %w", typed, err)
			}
		}
	}
	return fields, nil
}

// jsonData returns the text of a string. Anything else stays JSON, without the
// space between its parts; so no number is rounded.
func jsonData(value jsontext.Value, encoded bool) ([]byte, error) {
	if value.Kind() != '"' {
		if encoded {
			return nil, errors.New("is not a string")
		}
		compact := value.Clone()
		err := compact.Compact()
		return compact, err
	}
	data, err := jsontext.AppendUnquote([]byte{}, value)
	if err == nil && encoded {
		return decodeBase64(string(data))
	}
	return data, err
}
