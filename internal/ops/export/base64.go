package export

import (
	"bytes"
	"encoding/base64"
)

const base64Note = "all values look like base64, and count as they are written; to decode them, import with --base64-values"

// base64Signs finds a file whose values are all in base64, as some stores export them.
type base64Signs struct{ likely, ruledOut bool }

// see takes a word such as "true" or a hexadecimal hash for no sign, though it can be decoded.
func (s *base64Signs) see(value []byte) {
	if s.ruledOut {
		return
	}
	data, err := base64.StdEncoding.Strict().AppendDecode(nil, value)
	s.ruledOut = err != nil
	s.likely = s.likely || bytes.HasSuffix(value, []byte("=")) || len(value) >= 8 && isText(string(data))
}

func (s *base64Signs) found() bool { return s.likely && !s.ruledOut }
