package sgtdb

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/prop"
	"github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/cluster"
)

func TestBinding(t *testing.T) {
	ctx := t.Context()
	db, err := ycsb.GetDBCreator("sgt").Create(properties.LoadMap(map[string]string{
		Addrs: strings.Join(cluster.StartTest(t).Addrs, ","), prop.FieldCount: "2",
	}))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	whole := func(a, b string) record { return record{"a": []byte(a), "b": []byte(b)} }
	if err := errors.Join(
		db.Insert(ctx, "t", "1", whole("1a", "1b")), db.Insert(ctx, "t", "2", whole("2a", "2b")),
		db.Insert(ctx, "t", "3", whole("3a", "3b")), db.Insert(ctx, "t", "4", whole("4a", "4b")),
		db.Insert(ctx, "u", "1", whole("other", "table")),
		db.Update(ctx, "t", "1", record{"b": []byte("new")}), db.Update(ctx, "t", "2", whole("x", "y")), db.Delete(ctx, "t", "3"),
	); err != nil {
		t.Fatal(err)
	}
	read := func(r record, err error) string { return fmt.Sprintf("%s %v", r, err) }
	scanned := func(r []record, err error) string { return fmt.Sprintf("%s %v", r, err) }
	for _, c := range []struct{ got, want string }{
		{read(db.Read(ctx, "t", "1", nil)), "map[a:1a b:new] <nil>"},
		{read(db.Read(ctx, "t", "2", []string{"b"})), "map[b:y] <nil>"},
		{scanned(db.Scan(ctx, "t", "1", 2, []string{"a"})), "[map[a:1a] map[a:x]] <nil>"},
		{scanned(db.Scan(ctx, "t", "3", 9, nil)), "[map[a:4a b:4b]] <nil>"},
	} {
		if c.got != c.want {
			t.Errorf("got %s, want %s", c.got, c.want)
		}
	}
	_, readErr := db.Read(ctx, "t", "3", nil)
	if updateErr := db.Update(ctx, "t", "3", record{"a": nil}); !errors.Is(readErr, client.ErrNotFound) || !errors.Is(updateErr, client.ErrNotFound) {
		t.Errorf("a deleted record: got %v and %v", readErr, updateErr)
	}
}
