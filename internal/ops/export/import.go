package export

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/sgtdb/sgt/internal/ops/bulk"
	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

const (
	// maxRowBytes fits the largest key and value with every byte escaped.
	maxRowBytes = 8 << 20
	maxNotes    = 10
)

var errLongRow = fmt.Errorf("the row is longer than %d MiB; is a quote not closed?", maxRowBytes>>20)

// Import says how to read a file.
type Import struct {
	Format       Format        // if none, the file's first character decides
	Encoding     text.Encoding // if none, UTF-8 or what a byte-order mark says
	Prefix       []byte        // other keys are checked, and left out
	Base64Values bool          // each value is to be decoded
}

// Summary describes a file, or its part so far.
type Summary struct {
	bulk.Inventory
	LeftOut int64    // keys without the prefix
	Notes   []string // on what in the file the user may not expect
	sum     uint32
}

// Write takes in the file's bytes.
func (s *Summary) Write(data []byte) (int, error) {
	s.Bytes, s.sum = s.Bytes+int64(len(data)), crc32.Update(s.sum, crc32.IEEETable, data)
	return len(data), nil
}

func (s *Summary) note(format string, args ...any) {
	if len(s.Notes) == maxNotes {
		return
	}
	if note := fmt.Sprintf(format, args...); !slices.Contains(s.Notes, note) {
		s.Notes = append(s.Notes, note)
	}
}

// Check reads a whole file, and names the first bad row by its line. An error
// from progress stops it.
func (im Import) Check(from io.Reader, progress func(bulk.Progress) error) (Summary, error) {
	return im.batches(from, func(_ []bulk.Record, done bulk.Progress) error { return progress(done) })
}

// Load writes the keys of a file that has been checked. After an error that
// matches bulk.ErrIncomplete, the cluster may hold some of them.
func (im Import) Load(ctx context.Context, into bulk.Cluster, from io.Reader, checked Summary, progress func(bulk.Progress)) error {
	load := &bulk.Load{Cluster: into, Name: "import", File: checked.Inventory}
	again, err := im.batches(from, func(batch []bulk.Record, done bulk.Progress) error {
		err := load.Write(ctx, batch)
		if err == nil {
			progress(done)
		}
		return err
	})
	if err == nil && again.sum != checked.sum {
		err = errors.New("the file changed after it was checked")
	}
	return load.Outcome(ctx, err)
}

// batches gives visit the records of a file, as many at a time as make a transaction.
func (im Import) batches(from io.Reader, visit func([]bulk.Record, bulk.Progress) error) (Summary, error) {
	const perRecord = 32 // so that a batch of tiny keys is not huge in number
	var (
		s     Summary
		batch []bulk.Record
		size  int
		signs base64Signs
	)
	for r, err := range im.records(io.TeeReader(from, &s), s.note) {
		if err != nil {
			return s, err
		}
		if im.Base64Values {
			r.Value, err = decodeBase64(string(r.Value))
		} else {
			signs.see(r.Value)
		}
		if err != nil {
			return s, fmt.Errorf("the value of the key %.100q %w", r.Key, err)
		}
		if bytes.HasPrefix(r.Key, im.Prefix) {
			batch = append(batch, r)
			s.Count(r)
		} else {
			s.LeftOut++
		}
		if size += len(r.Key) + len(r.Value) + perRecord; size >= bulk.BatchBytes {
			if err := visit(batch, s.Progress); err != nil {
				return s, err
			}
			batch, size = batch[:0], 0
		}
	}
	if s.Bytes == 0 {
		s.note("the file is empty")
	}
	if signs.found() {
		s.Notes = append(s.Notes, base64Note)
	}
	return s, visit(batch, s.Progress)
}

// noteFunc tells the user of something in the file that is no error, but may be a mistake.
type noteFunc func(format string, args ...any)

func (im Import) records(from io.Reader, note noteFunc) bulk.Records {
	in := bufio.NewReaderSize(from, 64<<10)
	head, err := in.Peek(256)
	switch first := bytes.TrimLeft(head, "\x00\ufeff \t\r\n\xff\xfe"); {
	case err != nil && !errors.Is(err, io.EOF):
	case bytes.HasPrefix(head, []byte("\x89SGTBAK")):
		err = errors.New(`it is a backup, which "sgt restore" loads`)
	case bytes.HasPrefix(head, []byte("PK\x03\x04")), bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")):
		err = errors.New("it is a spreadsheet's own file or a zip archive: save it as CSV")
	case im.Format == JSONLines, im.Format == "" && (len(first) == 0 || first[0] == '{' || first[0] == '['):
		return readJSON(text.NewReader(im.Encoding.Decode(in)), note)
	default:
		return readCSV(text.NewExactReader(im.Encoding.Decode(in)), note)
	}
	return func(yield func(bulk.Record, error) bool) { yield(bulk.Record{}, err) }
}

func checkRecord(r bulk.Record) error {
	return wire.CheckRecord(wire.Record{Key: r.Key, Value: r.Value})
}

func atLine(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) }
