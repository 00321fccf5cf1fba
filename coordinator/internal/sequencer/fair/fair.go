// Package fair is a queue that serves its flows in turn, by cost.
//
// It keeps a clock that shows how much each flow that waits would have had, if all
// were served at once and alike. The next item is the one that would be finished
// first. So a cheap item of a flow that has had nothing passes the costly items
// of all others, and a flow gains nothing by queueing more.
//
// Flows may form a group. That has one flow's turn, and they share it in the same way.
package fair

import (
	"container/list"

	"github.com/tidwall/btree"
)

// Queue is not safe for concurrent use.
type Queue[T any] struct {
	top    round[T]
	serial uint64
	items  int
}

// round is flows that take turns.
type round[T any] struct {
	flows *btree.BTreeG[*Flow[T]] // that have items, by when the first one finishes; nil at first
	clock uint64
}

// Flow is the items of one party, in one Queue, or else a group. The zero value is empty.
type Flow[T any] struct {
	Group *Flow[T] // nil for none; it must not change while the flow has items

	items         list.List
	members       round[T]
	start, finish uint64 // of its first item, on the clock of its round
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
func New[T any]() *Queue[T] { return new(Queue[T]) }

// Len counts the items.
func (q *Queue[T]) Len() int { return q.items }

// Push adds value at the end of f or, if it is urgent, at the front.
func (q *Queue[T]) Push(f *Flow[T], value T, cost int, urgent bool) *Item[T] {
	item := &Item[T]{Value: value, Cost: cost, flow: f}
	q.items++
	if f.items.Len() > 0 && !urgent {
		item.place = f.items.PushBack(item)
		return item
	}
	q.withdraw(f)
	item.place = f.items.PushFront(item)
	q.schedule(f)
	return item
}

func (q *Queue[T]) roundOf(f *Flow[T]) *round[T] {
	r := &q.top
	if f.Group != nil {
		r = &f.Group.members
	}
	if r.flows == nil {
		earlier := func(a, b *Flow[T]) bool { return a.finish < b.finish || a.finish == b.finish && a.serial < b.serial }
		r.flows = btree.NewBTreeGOptions(earlier, btree.Options{NoLocks: true})
	}
	return r
}

// first returns nil if f is empty.
func (f *Flow[T]) first() *Item[T] {
	if front := f.items.Front(); front != nil {
		return front.Value.(*Item[T])
	}
	return f.members.first()
}

func (r *round[T]) first() *Item[T] {
	if r.flows == nil {
		return nil
	}
	if f, ok := r.flows.Min(); ok {
		return f.first()
	}
	return nil
}

// withdraw takes f and its group out of their rounds, before its first item changes.
// One that was empty has saved nothing up.
func (q *Queue[T]) withdraw(f *Flow[T]) {
	if f.Group != nil {
		q.withdraw(f.Group)
	}
	if r := q.roundOf(f); f.first() != nil {
		r.flows.Delete(f)
	} else {
		f.start = max(f.start, r.clock)
	}
}

// schedule follows withdraw.
func (q *Queue[T]) schedule(f *Flow[T]) {
	for ; f != nil; f = f.Group {
		if item := f.first(); item != nil {
			q.serial++
			f.finish, f.serial = f.start+uint64(item.Cost), q.serial
			q.roundOf(f).flows.Set(f)
		}
	}
}

// Next returns the item to serve, or nil. It stays in the queue.
func (q *Queue[T]) Next() *Item[T] { return q.top.first() }

// Charge counts the item that Next returned against its flow. Remove must follow.
func (q *Queue[T]) Charge(item *Item[T]) {
	for f := item.flow; f != nil; f = f.Group {
		r := q.roundOf(f)
		r.clock = max(r.clock, f.start, min(r.clock+uint64(item.Cost/r.flows.Len()), f.finish))
		f.start = f.finish
	}
}

// Remove takes item out of the queue.
func (q *Queue[T]) Remove(item *Item[T]) {
	f := item.flow
	q.items--
	if f.items.Front() != item.place {
		f.items.Remove(item.place)
		return
	}
	q.withdraw(f)
	f.items.Remove(item.place)
	q.schedule(f)
}
