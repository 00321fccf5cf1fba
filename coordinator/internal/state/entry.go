package state

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/sgtdb/sgt/internal/wire"
)

// A log entry is the format byte, a checksum, and a wire.Entry. bbolt has no
// checksums of its own for data.
const entryHead = 1 + crc32.Size

// newestFormat is that of entries and snapshots. A format has the number of the level
// that brought it, so a coordinator stops at a level that it does not know.
const newestFormat = wire.NewestLevel

// formatOf returns the oldest format that can hold e.
func formatOf(e *wire.Entry) byte {
	if e.ClockMs != 0 {
		return byte(max(e.Level, wire.LevelModes))
	}
	return byte(max(e.Level, wire.FirstLevel))
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// EncodeEntry returns e as it stands in the log.
func EncodeEntry(e *wire.Entry) ([]byte, error) {
	data := make([]byte, entryHead+e.SizeVT())
	_, err := e.MarshalToSizedBufferVT(data[entryHead:])
	data[0] = formatOf(e)
	binary.BigEndian.PutUint32(data[1:], crc32.Checksum(data[entryHead:], castagnoli))
	return data, err
}

// ErrChecksum says that an entry is damaged.
var ErrChecksum = errors.New("an entry does not match its checksum")

// CheckEntry reports why this sgt cannot read an entry.
func CheckEntry(data []byte) error {
	if len(data) > 0 && data[0] > newestFormat {
		return fmt.Errorf("an entry has format %d and this sgt reads up to format %d; upgrade sgt", data[0], newestFormat)
	}
	if len(data) < entryHead || binary.BigEndian.Uint32(data[1:]) != crc32.Checksum(data[entryHead:], castagnoli) {
		return ErrChecksum
	}
	return nil
}

// decodeEntry returns an entry that points into data.
func decodeEntry(data []byte) (*wire.Entry, error) {
	if err := CheckEntry(data); err != nil {
		return nil, err
	}
	e := new(wire.Entry)
	return e, e.UnmarshalVTUnsafe(data[entryHead:])
}
