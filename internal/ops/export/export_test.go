package export

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/wire"
)

func encode(t testing.TB, format Format, records ...bulk.Record) string {
	from := bulk.Contents{
		Expires: slices.ContainsFunc(records, func(r bulk.Record) bool { return r.TTL > 0 }),
		Records: func(yield func(bulk.Record, error) bool) {
			for _, r := range records {
				if !yield(r, nil) {
					return
				}
			}
		},
	}
	var file strings.Builder
	if done, err := Write(&file, format, from, func(bulk.Progress) {}); err != nil || done.Bytes != int64(file.Len()) {
		t.Fatalf("%+v, %v", done, err)
	}
	return file.String()
}

func decode(format Format, file io.Reader) (records []bulk.Record, s Summary, err error) {
	s, err = Import{Format: format}.batches(file, func(batch []bulk.Record, _ bulk.Progress) error {
		records = append(records, batch...)
		return nil
	})
	return records, s, err
}

func show(records []bulk.Record) (text string) {
	for _, r := range records {
		if text += fmt.Sprintf("<%s|%s>", r.Key, r.Value); r.TTL > 0 {
			text += r.TTL.String()
		}
	}
	return text
}

func record(key, value string) bulk.Record {
	return bulk.Record{Key: []byte(key), Value: []byte(value)}
}

func utf16(t *testing.T, order unicode.Endianness, file string) string {
	encoded, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(file)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

// roundTrip also reads the file in one spreadsheet for each separator.
func roundTrip(t testing.TB, records ...bulk.Record) {
	for _, format := range []Format{JSONLines, CSV, TSV} {
		file := encode(t, format, records...)
		back, s, err := decode("", strings.NewReader(file))
		same := func(a, b bulk.Record) bool {
			return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) && a.TTL == b.TTL
		}
		if err != nil || !slices.EqualFunc(back, records, same) || slices.ContainsFunc(s.Notes, func(note string) bool { return strings.Contains(note, "skipped") }) {
			t.Fatalf("%.500q came back from %.500q as %.500q, %q, %v", show(records), file, show(back), s.Notes, err)
		}
		if format != JSONLines {
			for _, separator := range ",;\t" {
				findFormulas(t, file, separator)
			}
		}
	}
}

func findFormulas(t testing.TB, file string, separator rune) {
	sheet := csv.NewReader(strings.NewReader(file))
	sheet.Comma, sheet.LazyQuotes, sheet.FieldsPerRecord = separator, true, -1
	rows, err := sheet.ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, cell := range slices.Concat(rows...) {
		number, _, _ := strings.Cut(strings.ReplaceAll(cell, "\t", ","), ",")
		if _, err := strconv.ParseFloat(number, 64); err != nil && !errors.Is(err, strconv.ErrRange) && strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
			t.Fatalf("split at %q, %q has the formula %q", separator, file, cell)
		}
	}
}

var pieces = []string{
	"a", "007", "é", " ", "\t", "\r", "\n", "\r\n", ",", ";", "|", `"`, "'", `\`, "=", "+", "-", "@", "-5", "＝", "\x00", "\xff", "\x1b",
	"\ufeff", "\ufffd", "\u2028", "\u00a0", "key", "Value", "ttl", "sep=;", "{", textMark, base64Mark,
}

func TestRandomRecordsComeBackAndRunNoFormula(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 2))
	data := func(least int) (text string) {
		for range least + rng.IntN(4) {
			text += pieces[rng.IntN(len(pieces))]
		}
		return text
	}
	for range 60 {
		records := make([]bulk.Record, rng.IntN(40))
		for i := range records {
			if records[i] = record(data(1), data(0)); rng.IntN(30) == 0 {
				records[i].TTL = time.Duration(1+rng.IntN(5000)) * time.Second
			}
		}
		roundTrip(t, records...)
	}
}

func TestTheLargestRecordFitsInARow(t *testing.T) {
	t.Parallel()
	largest := record(strings.Repeat("\x01", wire.MaxKeyBytes), strings.Repeat("\x01", wire.MaxValueBytes))
	line := `{"key":"` + strings.Repeat(`\u0001`, wire.MaxKeyBytes) + `","value":"` + strings.Repeat(`\u0001`, wire.MaxValueBytes) + "\"}\n"
	if len(line) > maxRowBytes || len(encode(t, CSV, largest)) > maxRowBytes {
		t.Error("it does not")
	}
}

func TestWhatOtherProgramsSee(t *testing.T) {
	records := []bulk.Record{
		record("007", ""), record("=1+1", "-5"), record("a,b", "one\r\n\"two\""), record("'=1", "\xff"),
		{Key: []byte("brief"), Value: []byte("@x"), TTL: 1001 * time.Millisecond},
	}
	for format, want := range map[Format]string{
		CSV: "key,value,ttl\n007,,\nsgt-text:=1+1,-5,\n\"a,b\",\"one\r\n\"\"two\"\"\",\n'=1,sgt-base64:/w==,\nbrief,sgt-text:@x,2\n",
		JSONLines: `{"key":"007","value":""}
{"key":"=1+1","value":"-5"}
{"key":"a,b","value":"one\r\n\"two\""}
{"key":"'=1","value_base64":"/w=="}
{"key":"brief","value":"@x","ttl":2}
`,
	} {
		if got := encode(t, format, records...); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for file, notes := range map[string]int{
		"key,value\na,007\né,\"1,5\"\n":                                     0,
		"\ufeffKEY;Value\r\n\r\na;007\r\n;\r\né;1,5":                        0,
		"value\tkey\t\t\r007\ta\t\t\r \r1,5\té\r":                           0,
		"\ufeffsep=:\r\nkey:value\r\na:007\r\né:1,5\r\n":                    0,
		"\"sep=|\"\n\"key\"|\"value\"|\"ttl\"\n\"a\"|\"007\"|\"\"\né|1,5\n": 0,
		"key, value\na , 007\né, \"1,5\" \n":                                0,
		"\"key\", \"value\"\n\"a\", \"007\"\n\"é\", \"1,5\"\n":              0,
		"Stock, in May;;\n\nkey;value;\na;007;\né;1,5;\n":                   1,
		",key,note,value\n0,a,x,007\n1,é,y,\"1,5\"\n":                       2,
		"key,value\na,007\n\ufeffkey,value\né,\"1,5\"\n":                    1,

		utf16(t, unicode.LittleEndian, "Key\tValue\r\na\t007\r\né\t1,5\r\n"):              0,
		utf16(t, unicode.BigEndian, `{"key":"a","value":"007"}{"key":"é","value":"1,5"}`): 0,

		"\ufeff" + `{"Key":"a","VALUE":"007","ttl":null}` + "\r\n\r\n" + `{"value_base64":"MSw1","key":"\u00e9"}`: 0,
		"[\n {\n  \"key\": \"a\",\n  \"value\": \"007\"\n },\n" + `{"key":"é","value":"1,5","id":[1]}]`:           1,
	} {
		got, s, err := decode("", iotest.OneByteReader(strings.NewReader(file)))
		if show(got) != "<a|007><é|1,5>" || err != nil || len(s.Notes) != notes {
			t.Errorf("%q: got %s, %q, %v", file, show(got), s.Notes, err)
		}
	}
}

func TestOtherProgramsDataIsKept(t *testing.T) {
	for file, want := range map[string]string{
		"key,value\n'=a,''b\n=c,'\n d ,5\" disk\n#e,\\n\n":       `<'=a|''b><=c|'>< d |5" disk><#e|\n>`,
		"key,value\r\na,\"1\r\n2\n3\r4\"\r\nkey,other\r\nb,\r\n": "<a|1\r\n2\n3\r4><key|other><b|>",
		"key,value,ttl\na,1,90\nb,1, 1.5\nc,1,6.0E+02\nd,1,1h\n": "<a|1>1m30s<b|1>1.5s<c|1>10m0s<d|1>1h0m0s",
		`{"key":7,"value":12345678901234567890.10,"ttl":"2s"}`:   "<7|12345678901234567890.10>2s",
		`{"key":"sgt-text:a","value":{"b": [true, "\u00e9 <"]}}`: `<sgt-text:a|{"b":[true,"\u00e9 <"]}>`,
		"key,value\n": "", "": "", "[]": "",
	} {
		if got, _, err := decode("", strings.NewReader(file)); show(got) != want || err != nil {
			t.Errorf("%q: got %q, %v", file, show(got), err)
		}
	}
}

func TestABadRowIsNamedByItsLine(t *testing.T) {
	const table, lines = "key,value,ttl\r\n\r\na,\"two\r\nlines\"\r\n", "\n{\"key\":\"a\",\n\"value\":\"\"}\n\n"
	for file, want := range map[string]string{
		"\na,1\nb,2\n":                                         `line 2: a CSV file begins with a header that names the columns key and value, but this one begins with "a,1"`,
		"key,value,Key\n":                                      `line 1: two columns are named "key"`,
		"key;value;ttl\na;1;3.600":                             `line 2: the ttl "3.600" could have`,
		table + "b\n":                                          "line 5: the row ends before its value",
		table + "b,1,,x\n":                                     "line 5: the row has 4 cells, and the header 3",
		table + ",1\n":                                         "line 5: empty key",
		table + "b,\"1\nc,2\n":                                 "line 5: a quote is not closed",
		table + "b,\"1\"2\n":                                   "line 5: text follows a closing quote",
		table + "b,1,0\n":                                      `line 5: the ttl is "0"`,
		table + "b,1,\"1,800\"\n":                              `line 5: the ttl is "1,800"`,
		table + "b,sgt-base64:*\n":                             "line 5: the value is not valid base64",
		table + "b,\xe9\n":                                     "line 5: the byte 0xE9 is not UTF-8",
		lines + `{"key":"b"}` + lines:                          `line 5: the field "value" is missing`,
		lines + "{\"key\":\"b\",\n\"value\":null}":             `line 5: the field "value" is missing or null`,
		lines + `{"key":"b","value":"1"` + lines:               "line 5: not valid JSON",
		lines + `{"key":"b","value":"\ud800"}` + lines:         "line 5: not valid JSON",
		lines + `{"key":"b","value":"1`:                        "line 5: the file ends in the middle",
		lines + `{"key":"b","KEY":"c","value":"1"}`:            "line 5: the key is given twice",
		lines + `{"key":"b","value_base64":"*"}`:               `line 5: the field "value_base64" is not valid base64`,
		lines + `{"key":"b","value":"1","ttl":-1}`:             `line 5: the ttl is "-1"`,
		lines + "{\"key\":\"\xe9\"}":                           "line 5: the byte 0xE9",
		lines + `"b"` + lines:                                  "line 5: expected an object",
		"[" + lines + ",\n7]":                                  "line 6: expected an object",
		"[" + lines:                                            "line 5: the file ends in the middle",
		"PK\x03\x04":                                           "it is a spreadsheet's own file",
		table + strings.Repeat("k", wire.MaxKeyBytes+1) + ",1": "line 5: too large: key",
	} {
		if _, _, err := decode("", strings.NewReader(file)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.200q: got %v, want %s", file, err, want)
		}
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, strings.Repeat("v", len(p))), nil }

func TestAnEndlessRowIsRefused(t *testing.T) {
	t.Parallel()
	for start, read := range map[string]func(io.Reader, noteFunc) bulk.Records{"key,value\na,\"": readCSV, "\n{\"key\":\"": readJSON} {
		var err error
		for _, last := range read(io.MultiReader(strings.NewReader(start), endless{}), t.Errorf) {
			err = last
		}
		if !errors.Is(err, errLongRow) || !strings.HasPrefix(err.Error(), "line 2") {
			t.Errorf("%q: %v", start, err)
		}
	}
}

func TestAFailedReadIsNotTheFilesEnd(t *testing.T) {
	for _, format := range []Format{JSONLines, CSV} {
		for _, rows := range []int{1, 100} {
			file := encode(t, format, slices.Repeat([]bulk.Record{record("a", strings.Repeat("v", 1000))}, rows)...)
			for _, failure := range []error{io.ErrUnexpectedEOF, io.ErrClosedPipe} {
				if _, _, err := decode(format, io.MultiReader(strings.NewReader(file), iotest.ErrReader(failure))); !errors.Is(err, failure) {
					t.Errorf("%d rows of %s, and then %v: %v", rows, format, failure, err)
				}
			}
		}
	}
}

func TestAFailedExportCannotBeImported(t *testing.T) {
	from := bulk.Contents{Records: func(yield func(bulk.Record, error) bool) {
		_ = yield(record("a", "1"), nil) && yield(bulk.Record{}, io.ErrClosedPipe)
	}}
	for _, format := range []Format{JSONLines, CSV} {
		var pipe bytes.Buffer
		_, err := Write(&pipe, format, from, func(bulk.Progress) {})
		if _, _, read := decode(format, &pipe); !errors.Is(err, io.ErrClosedPipe) || !strings.HasPrefix(fmt.Sprint(read), "line ") {
			t.Errorf("%s: writing: %v; reading: %v", format, err, read)
		}
	}
}

func TestARowOfTotalsIsNoted(t *testing.T) {
	if got, s, err := decode(CSV, strings.NewReader("key,value\na,1\nTotal,1\n,\n")); len(got) != 2 || len(s.Notes) != 1 || err != nil {
		t.Errorf("got %s, %q, %v", show(got), s.Notes, err)
	}
}

func TestANamedEncoding(t *testing.T) {
	for _, c := range []struct{ encoding, file, want string }{
		{"windows-1252", "key;value\r\n\xe9;\x80\r\n", "<é|€>"},
		{"windows-1252", "\ufeffkey;value\r\né;€\r\n", "<é|€>"},
		{"CP932", "key,value\na,\x95\x5c\n", "<a|表>"},
		{"utf-16le", utf16(t, unicode.LittleEndian, `{"key":"é","value":1}`)[2:], "<é|1>"},
		{"shift_jis", "key,value\na,\x95\n", "line 2: damaged shift_jis"},
	} {
		var im Import
		got, err := "", im.Encoding.Set(c.encoding)
		for r, err := range im.records(strings.NewReader(c.file), t.Errorf) {
			if got += show([]bulk.Record{r}); err != nil {
				got = err.Error()
			}
		}
		if !strings.HasPrefix(got, c.want) || err != nil {
			t.Errorf("%q as %s: got %s, %v", c.file, c.encoding, got, err)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add("key", "value")
	f.Add(" ", "")
	f.Add("=a;=b", "\r\n-c")
	f.Fuzz(func(t *testing.T, key, value string) {
		if r := record(key, value); checkRecord(r) == nil {
			roundTrip(t, r)
		}
	})
}

func fuzzFile(f *testing.F, format Format, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		records, _, err := decode(format, strings.NewReader(file))
		if err != nil && !strings.HasPrefix(err.Error(), "line ") && !strings.HasPrefix(err.Error(), "it is ") && !strings.Contains(err.Error(), "UTF-32") {
			t.Fatalf("no line in %q", err)
		}
		for i := range records {
			records[i].TTL = records[i].TTL.Truncate(time.Second)
		}
		roundTrip(t, records...)
	})
}

func FuzzCSV(f *testing.F) {
	fuzzFile(f, CSV, "key,value\na,\"1\r\n\"\"\"\n", "sep=;\rtitle\rValue; Key; ttl\rsgt-base64:AA; b; 1.5")
}

func FuzzJSON(f *testing.F) {
	fuzzFile(f, JSONLines, `{"key":"a","value_base64":"AA==","ttl":1}`, `[{"Key":1,"value":{"a":[]},"x":null}]`)
}

func TestValuesInBase64AreNotedOrDecoded(t *testing.T) {
	for values, want := range map[string]bool{
		"ODA4MA== ": true, "aGVsbG8h": true, "/w== dHJ1ZQ==": true,
		"8080 true": false, "ODA4MA== a": false, "deadbeefdeadbeef": false, "": false,
	} {
		file := "key,value\nk," + strings.ReplaceAll(values, " ", "\nk,")
		if _, s, err := decode("", strings.NewReader(file)); err != nil || slices.Contains(s.Notes, base64Note) != want {
			t.Errorf("%q: %q, %v", values, s.Notes, err)
		}
	}
	var got string
	s, err := Import{Base64Values: true}.batches(strings.NewReader(`[{"key":"port","value":"NDQz"},{"key":"on","value":"MQ=="}]`), func(batch []bulk.Record, _ bulk.Progress) error {
		got += show(batch)
		return nil
	})
	if err != nil || got != "<port|443><on|1>" || len(s.Notes) > 0 {
		t.Errorf("got %s, %q, %v", got, s.Notes, err)
	}
	_, err = Import{Base64Values: true}.Check(strings.NewReader("key,value\nk,?"), nil)
	if err == nil || !strings.Contains(err.Error(), `"k" is not valid base64`) {
		t.Errorf("got %v", err)
	}
}
