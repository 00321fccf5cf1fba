package wire

import (
	"bytes"
	fmt "fmt"
	"slices"
	"strings"
)

// Limits on what a transaction says about itself.
const (
	MaxLabelBytes = 128

	// A turn's claims. Its reads and its writes each have this much.
	MaxClaimedKeys  = 16384
	MaxClaimedBytes = 1 << 20
	MaxClaimedSpans = 256
)

// CutLabel returns as much of label as may be sent, as valid text.
func CutLabel(label string) string {
	label = strings.ToValidUTF8(label, "\uFFFD")
	return strings.ToValidUTF8(label[:min(len(label), MaxLabelBytes)], "")
}

// ClaimBytes returns the size of claimed keys and spans, and whether they are
// within the limits.
func ClaimBytes(keys [][]byte, spans []*Span) (size int, fit bool) {
	for _, key := range keys {
		size += len(key)
	}
	for _, span := range spans {
		size += span.Bytes()
	}
	return size, size <= MaxClaimedBytes && len(keys) <= MaxClaimedKeys && len(spans) <= MaxClaimedSpans
}

// Check reports why t cannot be claimed.
func (t *Turn) Check() error {
	_, readsFit := ClaimBytes(t.Reads, t.Spans)
	if _, writesFit := ClaimBytes(t.Writes, nil); !readsFit || !writesFit {
		return fmt.Errorf("%w: a turn may claim %d keys, %d spans and %d bytes", ErrTooLarge, MaxClaimedKeys, MaxClaimedSpans, MaxClaimedBytes)
	}
	for _, key := range slices.Concat(t.Reads, t.Writes) {
		if err := CheckKey(key); err != nil {
			return err
		}
	}
	for _, span := range t.Spans {
		if err := CheckSpan(span); err != nil {
			return err
		}
	}
	return nil
}

// Cover returns one span that holds all of keys and spans, of which there must be some.
func Cover(keys [][]byte, spans []*Span) *Span {
	spans = slices.Clone(spans)
	if len(keys) > 0 {
		last := slices.MaxFunc(keys, bytes.Compare)
		spans = append(spans, &Span{Start: slices.MinFunc(keys, bytes.Compare), End: append(slices.Clip(last), 0)})
	}
	start, end := spans[0].Start, spans[0].End
	for _, s := range spans[1:] {
		if bytes.Compare(s.Start, start) < 0 {
			start = s.Start
		}
		if len(s.End) == 0 || len(end) > 0 && bytes.Compare(s.End, end) > 0 {
			end = s.End
		}
	}
	return &Span{Start: bytes.Clone(start), End: bytes.Clone(end)}
}
