// Package fair is a queue that serves its flows in turn, by cost.
//
// It keeps a clock that shows how much each flow that waits would have had, if all
// were served at once and alike. The next item is the one that would be finished
// first. So a cheap item of a flow that has had nothing passes the costly items
// of all others, and a flow gains nothing by queueing more.
package fair

import (
	"container/list"

	"github.com/tidwall/btree"
)

// Queue is not safe for concurrent use.
type Queue[T any] struct {
	flows  *btree.BTreeG[*Flow[T]] // that have items, by when the first one finishes
	clock  uint64
	serial uint64
	items  int
}

// Flow is the items of one party, in one Queue. The zero value is empty.
type Flow[T any] struct {
	items         list.List
	start, finish uint64 // of its first item, on the queue's clock
	serial        uint64 // breaks ties
}

// Item is a place in a queue.
type Item[T any] struct {
	Value T
	Cost  int

	flow  *Flow[T]
	place *list.Element
}

// New returns an empty queue.
func New[T any]() *Queue[T] {
	earlier := func(a, b *Flow[T]) bool { return a.finish < b.finish || a.finish == b.finish && a.serial < b.serial }
	return &Queue[T]{flows: btree.NewBTreeGOptions(earlier, btree.Options{NoLocks: true})}
}

// Len counts the items.
func (q *Queue[T]) Len() int { return q.items }

// Push adds value at the end of f or, if it is urgent, at the front.
func (q *Queue[T]) Push(f *Flow[T], value T, cost int, urgent bool) *Item[T] {
	item := &Item[T]{Value: value, Cost: cost, flow: f}
	q.items++
	switch {
	case f.items.Len() == 0:
		f.start = max(f.start, q.clock)
	case urgent:
		q.flows.Delete(f)
	default:
		item.place = f.items.PushBack(item)
		return item
	}
	item.place = f.items.PushFront(item)
	q.schedule(f)
	return item
}

func (f *Flow[T]) first() *Item[T] { return f.items.Front().Value.(*Item[T]) }

func (q *Queue[T]) schedule(f *Flow[T]) {
	if f.items.Len() > 0 {
		q.serial++
		f.finish, f.serial = f.start+uint64(f.first().Cost), q.serial
		q.flows.Set(f)
	}
}

// Next returns the item to serve, or nil. It stays in the queue.
func (q *Queue[T]) Next() *Item[T] {
	if f, ok := q.flows.Min(); ok {
		return f.first()
	}
	return nil
}

// Charge counts the item that Next returned against its flow. Remove must follow.
func (q *Queue[T]) Charge(item *Item[T]) {
	f := item.flow
	q.clock = max(q.clock, f.start, min(q.clock+uint64(item.Cost/q.flows.Len()), f.finish))
	f.start = f.finish
}

// Remove takes item out of the queue.
func (q *Queue[T]) Remove(item *Item[T]) {
	f := item.flow
	wasFirst := f.items.Front() == item.place
	f.items.Remove(item.place)
	q.items--
	if wasFirst {
		q.flows.Delete(f)
		q.schedule(f)
	}
}
