package rights

import (
	"fmt"
	"testing"

	"github.com/sgtdb/sgt/internal/wire"
)

func TestReadableMergesPrefixes(t *testing.T) {
	got := ""
	for _, span := range (Rights{Read: prefixes("b", "a1", "e/", "\xff\xff"), Write: prefixes("a", "b", "\xff")}).Readable() {
		got += fmt.Sprintf("%q-%q ", span.Start, span.End)
	}
	if got != `"a"-"c" "e/"-"e0" "\xff"-"" ` {
		t.Errorf("got %s", got)
	}
}

func TestATurnKeepsOnlyTheClaimsThatAreAllowed(t *testing.T) {
	turn := &wire.Turn{Reads: prefixes("r", "w", "x"), Writes: prefixes("r", "w", "x")}
	Rights{Read: prefixes("r"), Write: prefixes("w")}.Confine(turn)
	if !turn.EqualVT(&wire.Turn{Reads: prefixes("r", "w"), Writes: prefixes("w")}) {
		t.Errorf("got %v", turn)
	}
}

func TestCensorKeepsTheShapeOfACycle(t *testing.T) {
	got := Rights{Tenant: "shop", Read: prefixes("both/")}.Censor([]*wire.Edge{
		{FromClient: 5, FromTxn: 9, FromLabel: "own", FromTenant: "shop", ToClient: 5, ToTxn: 9, ToLabel: "unseal", ToTenant: "vault", Kind: 4, Key: []byte("both/a")},
		{FromClient: 5, FromTxn: 9, FromLabel: "unseal", FromTenant: "vault", ToClient: 6, ToTxn: 9, ToLabel: "rotate", Kind: 3, Key: []byte("vault/a")},
		{FromClient: 6, FromTxn: 9, FromLabel: "rotate", ToTxn: 77, ToLabel: "expiry", Kind: 1},
	})
	for i, want := range []*wire.Edge{
		{FromClient: 5, FromTxn: 9, FromLabel: "own", ToTxn: 1, Kind: 4, Key: []byte("both/a")},
		{FromTxn: 1, ToTxn: 2, Kind: 3},
		{FromTxn: 2, ToTxn: 3, ToLabel: "expiry", Kind: 1},
	} {
		if !got[i].EqualVT(want) {
			t.Errorf("edge %d is %v", i, got[i])
		}
	}
}
