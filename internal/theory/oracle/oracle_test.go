package oracle

import "testing"

// The engine's tests trust Holds to refuse a false edge. The verdicts are tested
// in package replay, against recorded outcomes.
func TestHoldsExactlyTheEdgesOfTheHistory(t *testing.T) {
	// r1(x) w3(x) c3 s2(x,z) w1(y) c1 w2(x) c2
	var m Memory
	t1, t2, t3 := m.Begin(1), m.Begin(2), m.Begin(3)
	t1.Read("x")
	t3.Write("x", "1")
	t3.TryCommit()
	t2.Scan(Span{"x", "z"})
	t1.Write("y", "2")
	t1.TryCommit()
	t2.Write("x", "3")
	if t2.TryCommit() {
		t.Fatal("T2 committed a cycle")
	}

	type edge struct {
		from, to int
		order    Order
		key      string
	}
	want := map[edge]bool{
		{1, 3, ReadWrite, "x"}:  true,
		{1, 2, ReadWrite, "x"}:  true,
		{2, 1, ReadWrite, "y"}:  true,
		{3, 2, RealTime, ""}:    true,
		{3, 2, WriteRead, "x"}:  true,
		{3, 2, WriteWrite, "x"}: true,
	}
	const txns = 5 // two of which do not exist
	for pair := range txns * txns {
		for order := RealTime; order <= ReadWrite; order++ {
			for _, key := range []string{"", "x", "y", "z"} {
				e := edge{pair / txns, pair % txns, order, key}
				if got := t2.Holds(e.from, e.to, order, key); got != want[e] {
					t.Errorf("Holds(%+v) = %v", e, got)
				}
			}
		}
	}
}
