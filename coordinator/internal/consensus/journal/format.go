package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/bits"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/sgtdb/sgt/internal/wire"
)

// The file has a fixed size, so that a write changes none of its metadata.
//
//	page 0:      magic, format byte, one frame without entries
//	later pages: frames with entries, one after another
//	frame:       salt (8 bytes), size of the body (4), checksum (4), a wire.Appended
//
// Each frame starts a page, so a torn write spoils no earlier one. A new salt
// in page 0 empties the file: frames with another salt do not count.
//
// Each frame also has the checksum of the sector in which the next will begin.
// So a next write shows, whatever has become of it.
const (
	magic       = "sgt journal\n"
	format      = 1
	sectorBytes = 512 // a disk writes all of one or nothing
	pageBytes   = 4096
	fileBytes   = 512 * pageBytes
	frameHead   = 16
)

type salt [8]byte

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(frame []byte) uint32 {
	return crc32.Update(crc32.Checksum(frame[:12], castagnoli), castagnoli, frame[frameHead:])
}

// seal fills in the head of a frame.
func seal(frame []byte, s salt) {
	copy(frame, s[:])
	binary.BigEndian.PutUint32(frame[8:], uint32(len(frame)-frameHead))
	binary.BigEndian.PutUint32(frame[12:], checksum(frame))
}

// unseal returns the body of the frame at the start of data, if that is whole.
func unseal(data []byte, s salt) (body []byte, ok bool) {
	size := uint64(binary.BigEndian.Uint32(data[8:]))
	if salt(data) != s || size > uint64(len(data)-frameHead) {
		return nil, false
	}
	frame := data[:frameHead+size]
	return frame[frameHead:], checksum(frame) == binary.BigEndian.Uint32(data[12:])
}

func wholePages(size int) int { return (size + pageBytes - 1) / pageBytes * pageBytes }

func sectorSum(data []byte) uint32 { return crc32.Checksum(data[:sectorBytes], castagnoli) }

// encodeHeader returns page 0. All that matters is in its first sector.
func encodeHeader(a *wire.Appended, s salt) ([]byte, error) {
	frame, err := encodeFrame(nil, a, s)
	return slices.Concat([]byte(magic), []byte{format}, frame)[:pageBytes], err
}

func appended(logs []*raft.Log) *wire.Appended {
	a := &wire.Appended{Logs: make([]*wire.RaftLog, len(logs))}
	for i, l := range logs {
		a.Logs[i] = &wire.RaftLog{Index: l.Index, Term: l.Term, Type: uint32(l.Type), Data: l.Data, Extensions: l.Extensions}
		if !l.AppendedAt.IsZero() {
			a.Logs[i].AppendedUnixNs = l.AppendedAt.UnixNano()
		}
	}
	return a
}

// encodeFrame returns whole pages, in buffer if that is large enough.
func encodeFrame(buffer []byte, a *wire.Appended, s salt) ([]byte, error) {
	size := frameHead + a.SizeVT()
	pages := append(buffer[:0], make([]byte, wholePages(size))...)
	_, err := a.MarshalToSizedBufferVT(pages[frameHead:size])
	seal(pages[:size], s)
	return pages, err
}

// newerError is a format that is not damage.
type newerError byte

func (e newerError) Error() string {
	return fmt.Sprintf("it has format %d and this sgt reads format %d", byte(e), format)
}

// begun reports whether a frame with salt s was begun at the start of data, even
// if a few bits of the salt have flipped since. An earlier salt is not that close.
func begun(data []byte, s salt) bool {
	const maxFlips = 4
	own := binary.BigEndian.Uint64(data)
	return own != 0 && bits.OnesCount64(own^binary.BigEndian.Uint64(s[:])) <= maxFlips
}

func decodeHeader(file []byte) (s salt, body []byte, err error) {
	header, ok := bytes.CutPrefix(file, []byte(magic))
	switch {
	case ok && len(header) > 0 && header[0] > format:
		return s, nil, newerError(header[0])
	case len(file) != fileBytes:
		return s, nil, fmt.Errorf("it has %d bytes instead of %d", len(file), fileBytes)
	case !ok || header[0] != format:
		return s, nil, errors.New("it does not begin like a journal")
	}
	s = salt(header[1:])
	body, ok = unseal(header[1:], s)
	if !ok {
		return s, nil, errors.New("its header does not match its checksum")
	}
	return s, body, nil
}

// contents is what a file holds.
type contents struct {
	witness Witness
	logs    []*raft.Log
	// broken says that one more write was begun. Whether a crash tore it or it
	// was damaged later, nobody can tell.
	broken bool
}

// decode lets only the last frame be broken, since a crash tears one write at most.
func decode(file []byte) (c contents, err error) {
	s, body, err := decodeHeader(file)
	if err != nil {
		return c, err
	}
	last := new(wire.Appended)
	if err := last.UnmarshalVTUnsafe(body); err != nil {
		return c, fmt.Errorf("its header: %w", err)
	}
	c.witness = Witness{last.Witness.GetLastIndex(), last.Witness.GetTerm(), last.Witness.GetInDoubt()}
	at := pageBytes
	for at < len(file) {
		body, ok := unseal(file[at:], s)
		if !ok {
			break
		}
		last = new(wire.Appended)
		if err := last.UnmarshalVTUnsafe(body); err != nil {
			return contents{}, fmt.Errorf("the entries at byte %d: %w", at, err)
		}
		for _, l := range last.Logs {
			c.logs = append(c.logs, raftLog(l))
		}
		at += wholePages(frameHead + len(body))
	}
	for later := at + pageBytes; later < len(file); later += pageBytes {
		if begun(file[later:], s) {
			return contents{}, fmt.Errorf("the entries at byte %d do not match their checksum", at)
		}
	}
	if at < len(file) {
		c.broken = begun(file[at:], s) || last.Beyond != nil && *last.Beyond != sectorSum(file[at:])
	}
	return c, nil
}

func raftLog(l *wire.RaftLog) *raft.Log {
	log := &raft.Log{Index: l.Index, Term: l.Term, Type: raft.LogType(l.Type), Data: l.Data, Extensions: l.Extensions}
	if l.AppendedUnixNs != 0 {
		log.AppendedAt = time.Unix(0, l.AppendedUnixNs)
	}
	return log
}
