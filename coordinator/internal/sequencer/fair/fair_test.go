package fair

import "testing"

func serve(q *Queue[int]) *Item[int] {
	item := q.Next()
	q.Charge(item)
	q.Remove(item)
	return item
}

func TestFlowsShareByCostHoweverMuchTheyQueue(t *testing.T) {
	q, flows := New[int](), make([]Flow[int], 3)
	costs, had := []int{100, 1000, 10_000}, make([]int, 3)
	for range 5000 {
		q.Push(&flows[0], 0, costs[0], false)
	}
	q.Push(&flows[1], 1, costs[1], false)
	q.Push(&flows[2], 2, costs[2], false)
	for had[0] < 400_000 {
		item := serve(q)
		had[item.Value] += item.Cost
		q.Push(&flows[item.Value], item.Value, item.Cost, false)
	}
	for i := range had {
		if had[i] < had[0]-2*costs[2] || had[i] > had[0]+2*costs[2] {
			t.Fatalf("the flows had %v", had)
		}
	}
}

func TestACheapNewcomerPassesAllCostlyItems(t *testing.T) {
	q, flows := New[int](), make([]Flow[int], 9)
	for round := range 100 {
		for i := 1; i < len(flows); i++ {
			q.Push(&flows[i], i, 1<<20, false)
		}
		serve(q)
		q.Push(&flows[0], 0, 200, false)
		if first := serve(q).Value; first != 0 {
			t.Fatalf("round %d: flow %d came first", round, first)
		}
	}
}

func TestOrderWithinAFlow(t *testing.T) {
	q, f := New[int](), new(Flow[int])
	first, second := q.Push(f, 1, 1, false), q.Push(f, 2, 1, false)
	q.Push(f, 3, 1, false)
	q.Remove(second)
	q.Remove(first)
	q.Push(f, 4, 1, true)
	if a, b := serve(q).Value, serve(q).Value; a != 4 || b != 3 || q.Len() != 0 || q.Next() != nil {
		t.Fatalf("served %d and %d, and %d are left", a, b, q.Len())
	}
}
