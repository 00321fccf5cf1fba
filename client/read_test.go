package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/ops/inprocess"
)

func TestTheLeaderAnswersWithSmallValuesAndFetchesWhatItLacks(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	large := strings.Repeat("x", 5000)
	put(t, db, "cold", "1", "large", large)
	c.Stop("c1")
	c.StartNode("c1")
	put(t, db, "written", "2")
	// A fetch may come too late for a read, and its values are then not kept.
	c.Await(func(context.Context) error {
		wantValue(t, db, "cold", "1")
		if c.Leader().Coordinator.Counters.FetchedValues == 0 {
			return errors.New("the leader has fetched nothing")
		}
		return nil
	})
	wantValue(t, db, "large", large)
	c.Stop("s1")
	wantValue(t, db, "cold", "1")
	wantValue(t, db, "written", "2")
	tx := db.Begin()
	defer tx.Rollback()
	_, err := tx.Get(briefly(t), []byte("large"))
	wantErr(t, err, client.ErrUnavailable)
}

func TestTheLeaderAnswersAShortScanFromARangeThatCommitsKeepFresh(t *testing.T) {
	t.Parallel()
	c := inprocess.Start(t, 1, 1)
	db := c.Dial()
	put(t, db, "q/1", "old", "q/2", "old")
	scan := func() (found string) {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		tx := db.Begin()
		defer tx.Rollback()
		for kv, err := range tx.Scan(ctx, client.Prefix([]byte("q/"))) {
			must(t, err)
			found += fmt.Sprintf("%s=%s ", kv.Key, kv.Value)
		}
		return found
	}
	c.Await(func(context.Context) error {
		scan()
		if c.Leader().Coordinator.Counters.FetchedValues == 0 {
			return errors.New("the leader has fetched no page")
		}
		return nil
	})
	c.Stop("s1")
	put(t, db, "q/2", "new", "q/3", "new")
	_, err := db.Delete(t.Context(), []byte("q/1"))
	if must(t, err); scan() != "q/2=new q/3=new " {
		t.Fatalf("got %q", scan())
	}
}
