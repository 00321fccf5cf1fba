package shell

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/sgtdb/sgt/internal/text"
	"github.com/sgtdb/sgt/internal/wire"
)

// maxLineBytes fits the largest put with every byte escaped.
const maxLineBytes = len(`\xff`)*(wire.MaxKeyBytes+wire.MaxValueBytes) + 1024

// RunScript runs statements as they arrive, and stops at the first error.
func (s *Shell) RunScript(ctx context.Context, script io.Reader) error {
	defer s.abandon()
	began := 0
	for line, err := range text.Lines(script, maxLineBytes) {
		if err != nil {
			return err
		}
		before := s.tx
		if err = s.execute(ctx, line.Text); s.tx != before {
			began = line.Number
		}
		if errors.Is(err, errExit) {
			break
		} else if err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
	}
	if s.tx != nil {
		return fmt.Errorf("line %d: this begin has no commit, so the transaction was rolled back", began)
	}
	return nil
}
