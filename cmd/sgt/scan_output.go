package main

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/longscan"
	"github.com/sgtdb/sgt/internal/text"
)

func printKeys(keys longscan.Keys, line func(client.KeyValue) string) error {
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	for kv, err := range keys {
		if err == nil {
			_, err = fmt.Fprintln(out, line(kv))
		}
		if err != nil {
			_ = out.Flush() // the first error says more
			return err
		}
	}
	return out.Flush()
}

func printCount(keys longscan.Keys, asJSON bool) (err error) {
	n := 0
	for _, err := range keys {
		if err != nil {
			return err
		}
		n++
	}
	if asJSON {
		_, err = fmt.Printf("{\"count\":%d}\n", n)
	} else {
		_, err = fmt.Println(n)
	}
	return err
}

func textLine(kv client.KeyValue) string {
	return text.PrintableData(kv.Key) + "\t" + text.PrintableData(kv.Value)
}

func jsonLine(kv client.KeyValue) string {
	return "{" + jsonField("key", kv.Key) + "," + jsonField("value", kv.Value) + "}"
}

// jsonField loses no byte. Unlike encoding/json, it escapes all that a terminal
// would act on or hide.
func jsonField(name string, data []byte) string {
	if !utf8.Valid(data) {
		return `"` + name + `_base64":"` + base64.StdEncoding.EncodeToString(data) + `"`
	}
	var b strings.Builder
	b.WriteString(`"` + name + `":"`)
	for _, r := range string(data) {
		switch {
		case strings.ContainsRune("\"\\\n\r\t", r):
			quoted := strconv.Quote(string(r))
			b.WriteString(quoted[1:3])
		case strconv.IsPrint(r):
			b.WriteRune(r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&b, `\u%04x`, unit)
			}
		}
	}
	return b.String() + `"`
}
