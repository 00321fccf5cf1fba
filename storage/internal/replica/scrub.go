package replica

import (
	"context"
	"time"

	"github.com/sgtdb/sgt/internal/wake"
	"github.com/sgtdb/sgt/storage/internal/datafile"
)

// The scrub reads every record and value, to find damage while a sibling still has
// a good copy. It reads 4 MiB a second, and rests ten times as long as a pass took.
// When the leader waits for proof, or the file has been rebuilt, it starts a pass at once and hurries.
const (
	scrubBytes     = 256 << 10
	scrubEvery     = time.Second / 16
	scrubHurry     = 64 // times as fast
	scrubRestRatio = 10
	scrubLeastRest = 10 * time.Second
)

func (r *Replica) scrubLoop(ctx context.Context) error {
	for hurry := false; ctx.Err() == nil; {
		began, demand := time.Now(), r.Store.ProofDue()
		whole := r.scrub(ctx, demand, hurry || demand != 0)
		if whole && demand != 0 && r.Local(r.Store.Prove(demand)) != nil {
			wake.Sleep(ctx, repairRetry)
		}
		if hurry = false; whole && r.Store.ProofDue() == 0 {
			hurry = r.rest(ctx, max(scrubRestRatio*time.Since(began), scrubLeastRest))
		}
	}
	return nil
}

// rest reports whether the next pass should hurry.
func (r *Replica) rest(ctx context.Context, d time.Duration) (hurry bool) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	for r.Store.ProofDue() == 0 {
		select {
		case <-ctx.Done():
			return false
		case <-timer.C:
			return false
		case <-r.scrubSoon:
			return true
		case <-r.Store.ProveSoon:
		}
	}
	return true
}

// scrub makes one pass, and reports whether it came to the end. It leaves off for a new demand for proof.
func (r *Replica) scrub(ctx context.Context, demand uint64, hurry bool) (whole bool) {
	for at := new(datafile.Scrub); !at.Done(); {
		read, err := r.Store.File.Scrub(at, scrubBytes)
		pause := scrubEvery * time.Duration(read) / scrubBytes
		switch {
		case r.Local(err) != nil:
			pause = repairRetry / 10 // and then it tries the same place again
		case hurry:
			pause /= scrubHurry
		}
		if !wake.Sleep(ctx, pause) {
			return false
		}
		if now := r.Store.ProofDue(); now != demand && now != 0 {
			return false
		}
		select {
		case <-r.scrubSoon:
			at, hurry = new(datafile.Scrub), true
		default:
		}
	}
	return true
}
