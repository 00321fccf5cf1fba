package main

import (
	"bufio"
	"fmt"
	"iter"
	"os"
	"strconv"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/text"
)

func printLines[T any](items iter.Seq2[T, error], line func(T) string) error {
	out := bufio.NewWriterSize(os.Stdout, 64<<10)
	for item, err := range items {
		if err == nil {
			_, err = fmt.Fprintln(out, line(item))
		}
		if err != nil {
			_ = out.Flush() // the first error says more
			return err
		}
	}
	return out.Flush()
}

func printCount(keys iter.Seq2[[]byte, error], asJSON bool) (err error) {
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

func jsonLine(e client.Entry) string {
	return "{" + text.JSONField("key", e.Key) + "," + text.JSONField("value", e.Value) + modifiedField(e) + "}"
}

func jsonKeyLine(e client.Entry) string {
	return "{" + text.JSONField("key", e.Key) + modifiedField(e) + "}"
}

func modifiedField(e client.Entry) string {
	if e.Modified == 0 {
		return ""
	}
	return `,"modified":` + strconv.FormatUint(e.Modified, 10)
}
