package trace

import (
	"strings"
	"testing"
	"time"

	"github.com/sgtdb/sgt/client"
)

// txn takes reads and writes such as "x0 y1". It does all its work at its end.
func txn(id string, outcome Outcome, began, ended time.Duration, reads, writes string) *Txn {
	versions := func(text string) map[string]Version {
		all := map[string]Version{}
		for _, v := range strings.Fields(text) {
			all[v[:1]] = Version{Number: int64(v[1] - '0')}
		}
		return all
	}
	return &Txn{
		ID: id, Outcome: outcome, Began: began, Started: began + 1, LastRead: ended - 1, Committing: ended - 1, Ended: ended,
		Reads: versions(reads), Writes: versions(writes),
	}
}

type example struct {
	name string
	txns []*Txn
	want string // in the error; empty for none
}

func expect(t *testing.T, check func([]*Txn) (int, []error), examples []example) {
	for _, e := range examples {
		checked, errs := check(e.txns)
		if checked == 0 || (e.want == "") != (len(errs) == 0) || len(errs) > 0 && !strings.Contains(errs[0].Error(), e.want) {
			t.Errorf("%s: checked %d and got %v, want %q", e.name, checked, errs, e.want)
		}
	}
}

func TestCheckVersions(t *testing.T) {
	writer := func(o Outcome) *Txn { return txn("W", o, 10, 20, "x0", "x1") }
	other := txn("R", Committed, 30, 40, "", "")
	other.Reads["x"] = Version{Number: 1, Sum: 7}
	expect(t, CheckVersions, []example{
		{"read of a commit", []*Txn{writer(Committed), txn("R", Committed, 30, 40, "x1", "")}, ""},
		{"read of an unknown outcome", []*Txn{writer(Unknown), txn("R", Committed, 30, 40, "x1", "")}, ""},
		{"read of an abort", []*Txn{writer(Aborted), txn("R", Aborted, 30, 40, "x1", "")}, "no commit wrote"},
		{"another value", []*Txn{writer(Committed), other}, "no commit wrote"},
		{"lost commit", []*Txn{writer(Committed), txn("R", Committed, 30, 40, "x0", "")}, "before it began"},
		{"lost update", []*Txn{writer(Committed), txn("V", Committed, 10, 20, "x0", "x1")}, "both committed"},
	})
}

func TestCheckModified(t *testing.T) {
	writer := func(o Outcome, position uint64, writes string) *Txn {
		w := txn("W", o, 10, 20, "", writes)
		w.Position = position
		return w
	}
	reader := func(modified uint64) *Txn {
		r := txn("R", Committed, 30, 40, "x1", "")
		r.Modified = map[string]uint64{"x": modified}
		return r
	}
	known, unknown, other := writer(Committed, 5, "x1"), writer(Unknown, 0, "x1"), writer(Committed, 6, "y1")
	expect(t, CheckModified, []example{
		{"the writer's", []*Txn{known, other, reader(5)}, ""},
		{"that of an unknown outcome", []*Txn{unknown, other, reader(5), reader(5)}, ""},
		{"nobody's", []*Txn{known, reader(7)}, "position 7"},
		{"another's", []*Txn{unknown, other, reader(6)}, "position 6"},
		{"none", []*Txn{unknown, reader(0)}, "position 0"},
		{"two for one version", []*Txn{unknown, reader(5), reader(7)}, "position 7"},
	})
}

func TestAResentReadMayHaveMissedOnlyWhatCommittedMeanwhile(t *testing.T) {
	edge := client.Edge{Kind: client.ReadWrite, Key: []byte("x")}
	during, before := txn("W", Committed, 10, 35, "x0", "x1"), txn("W", Committed, 10, 20, "x0", "x1")
	reader := txn("R", Committed, 30, 40, "x1", "")
	if bornOut(edge, reader, during, false) {
		t.Error("a read that was made once came before the write that it saw")
	}
	reader.MayRepeat = true
	if !bornOut(edge, reader, during, false) || bornOut(edge, reader, before, false) {
		t.Error("its first copy can have missed a write only if that was not acknowledged yet")
	}
}

func TestCheckAborted(t *testing.T) {
	reader := func(reads string) *Txn { return txn("T", Aborted, 10, 90, reads, "") }
	both, first := txn("U", Committed, 20, 30, "x0 y0", "x1 y1"), txn("U", Committed, 20, 30, "x0", "x1")
	expect(t, CheckAborted, []example{
		{"before", []*Txn{both, reader("x0 y0")}, ""},
		{"half of a commit", []*Txn{both, reader("x0 y1")}, "T, U, T"},
		{"concurrent commits", []*Txn{first, txn("V", Committed, 25, 50, "y0", "y1"), reader("x0 y1")}, ""},
		{"commits in real time", []*Txn{first, txn("V", Committed, 40, 50, "y0", "y1"), reader("x0 y1")}, "T, U, V, T"},
		{"back before its start", []*Txn{txn("V", Committed, 2, 5, "y0", "y1"), txn("U", Committed, 1, 30, "x0 y0", "x1"), reader("x0")}, "T, U, V, T"},
		{"doomed after its last read", []*Txn{txn("V", Committed, 2, 5, "y0", "y1"), txn("U", Committed, 1, 95, "x0 y0", "x1"), reader("x0")}, ""},
	})
}

func TestCheckCycles(t *testing.T) {
	edge := func(from, to string, kind client.EdgeKind, key string) client.Edge {
		return client.Edge{From: from, To: to, Kind: kind, Key: []byte(key)}
	}
	out := edge("T", "U", client.ReadWrite, "x")
	aborted := func(other Outcome, cycle ...client.Edge) []*Txn {
		t := txn("T", Aborted, 10, 90, "x0 y0", "y1")
		t.Cycle, t.Vague = cycle, []string{"z"}
		return []*Txn{t, txn("U", other, 20, 30, "x0 y0 z0", "x1 z1")}
	}
	expect(t, CheckCycles, []example{
		{"write skew", aborted(Committed, out, edge("U", "T", client.ReadWrite, "y")), ""},
		{"refused read", aborted(Committed, out, edge("U", "T", client.WriteRead, "z")), ""},
		{"with an abort", aborted(Aborted, out, edge("U", "T", client.ReadWrite, "y")), "had not committed"},
		{"with a stranger", aborted(Committed, edge("T", "V", client.ReadWrite, "x")), "no client ran"},
		{"open", aborted(Committed, out), "do not form a cycle"},
		{"an older version", aborted(Committed, out, edge("U", "T", client.WriteRead, "x")), "not so"},
		{"no write", aborted(Committed, out, edge("U", "T", client.WriteWrite, "y")), "not so"},
		{"no overwrite", aborted(Committed, out, edge("U", "T", client.ReadWrite, "x")), "not so"},
		{"not in real time", aborted(Committed, out, edge("U", "T", client.RealTime, "")), "not so"},
	})
}
