package listappend

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/sgtdb/sgt/internal/chaos/listappend/notation"
	"github.com/sgtdb/sgt/internal/text"
)

// read returns the clients' operations in a history saved as JSON or EDN, in the
// order of real time, and the line of each. Their lists share memory, and must
// not be changed.
func read(in io.Reader) (history, error) {
	r := &reader{keys: map[spelling]*readKey{}, names: map[string]bool{}, processes: map[string]int{}}
	if err := notation.Records(text.NewReader(in), r.add); err != nil {
		return history{}, err
	}
	r.sort()
	ops, lines := make([]Op, len(r.records)), make([]int, len(r.records))
	for i, rec := range r.records {
		ops[i], lines[i] = rec.Op, rec.line
	}
	return history{ops, lines, r.elements}, nil
}

type reader struct {
	records            []record
	count              int // of records, with those that were skipped
	unindexed, untimed bool

	keys      map[spelling]*readKey
	names     map[string]bool
	processes map[string]int // those that have a name for a number
	elements  elements
	list      []int64
}

type record struct {
	Op
	line, position int
}

type spelling struct {
	kind   notation.Kind
	text   string
	number int64
}

type readKey struct {
	name    string
	longest []int64
}

// fields are those of a record that matter. An absent one is nil.
type fields struct{ typ, f, process, value, index, time notation.Value }

// is compares v with a word, however it is spelled: ok, :ok, "ok", ":OK".
func is(v *notation.Value, word string) bool {
	text := bytes.TrimPrefix(v.Text, []byte(":"))
	return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
}

func fieldsOf(m *notation.Value) (f fields, err error) {
	names := [...]string{"type", "f", "process", "value", "index", "time"}
	targets := [...]*notation.Value{&f.typ, &f.f, &f.process, &f.value, &f.index, &f.time}
	for name, value := range m.Fields() {
		if i := slices.IndexFunc(names[:], func(word string) bool { return is(name, word) }); i >= 0 {
			if targets[i].Line != 0 {
				return f, fmt.Errorf("line %d: the field %v appears twice", name.Line, name)
			}
			*targets[i] = *value
		}
	}
	return f, nil
}

func (r *reader) add(m *notation.Value) error {
	r.count++
	f, err := fieldsOf(m)
	if err != nil || f.isNemesis() {
		return err
	}
	rec := record{Op{Index: int(f.index.Int), Time: f.time.Int}, m.Line, r.count - 1}
	rec.Type = Type(slices.IndexFunc(typeNames[:], func(word string) bool { return is(&f.typ, word) }))
	if !rec.Type.known() {
		return fmt.Errorf("line %d: the type is %v; in a Jepsen history it is invoke, ok, fail or info", m.Line, f.typ.String())
	}
	rec.Value, err = r.mops(&f, rec.Type, m.Line)
	if err != nil {
		return err
	}
	switch f.process.Kind {
	case notation.Integer:
		rec.Process = int(f.process.Int)
	case notation.String, notation.Keyword:
		rec.Process = r.processes[string(f.process.Text)]
		if rec.Process == 0 {
			rec.Process = -r.count - 1
			r.processes[string(f.process.Text)] = rec.Process
		}
	case notation.Nil:
		rec.Process = noProcess
	default:
		return fmt.Errorf("line %d: the process is %v; it must be a number or a name", m.Line, f.process.String())
	}
	r.unindexed = r.unindexed || f.index.Kind != notation.Integer
	r.untimed = r.untimed || f.time.Kind != notation.Integer
	r.records = append(r.records, rec)
	return nil
}

// isNemesis also holds for other notes that come from no client.
func (f *fields) isNemesis() bool {
	numbered := f.process.Kind == notation.Integer && f.process.Int >= 0
	return is(&f.process, "nemesis") || !numbered && is(&f.typ, "info") && f.f.Kind != notation.Nil && !is(&f.f, "txn") && !f.hasMops()
}

func (f *fields) hasMops() bool {
	return f.value.Kind == notation.Sequence && len(f.value.Items) > 0 && isStep(&f.value.Items[0])
}

func isRead(f *notation.Value) bool { return is(f, "r") || is(f, "read") }

// isStep lets a read leave out its value, which is then nil.
func isStep(v *notation.Value) bool {
	return v.Kind == notation.Sequence && (len(v.Items) == 3 || len(v.Items) == 2 && isRead(&v.Items[0]))
}

func otherKind(line int, format string, args ...any) error {
	return fmt.Errorf("line %d: not a list-append history: %s", line, fmt.Sprintf(format, args...))
}

func (r *reader) mops(f *fields, typ Type, line int) ([]Mop, error) {
	switch {
	case f.f.Kind != notation.Nil && !is(&f.f, "txn") && !f.hasMops():
		return nil, otherKind(line, "the operation is %v, not a txn of appends and reads", f.f.String())
	case f.value.Kind == notation.Nil && (typ == Fail || typ == Info):
		return nil, nil
	case f.value.Kind != notation.Sequence:
		return nil, otherKind(line, "the value is %v, not a list of appends and reads", f.value.String())
	}
	mops := make([]Mop, len(f.value.Items))
	for i := range mops {
		var err error
		mops[i], err = r.mop(&f.value.Items[i])
		if err != nil {
			return nil, err
		}
	}
	return mops, nil
}

func (r *reader) mop(v *notation.Value) (Mop, error) {
	if !isStep(v) {
		return Mop{}, otherKind(v.Line, "a step is %v, not [append key element] or [r key list]", v)
	}
	f := &v.Items[0]
	k, err := r.key(&v.Items[1])
	switch {
	case err != nil:
		return Mop{}, err
	case is(f, "append"):
		element, err := r.elements.number(&v.Items[2])
		return Mop{Append: true, Key: k.name, Element: element}, err
	case !isRead(f):
		return Mop{}, otherKind(v.Line, "a step is %v, not append or r", f)
	case len(v.Items) == 2, v.Items[2].Kind == notation.Nil:
		return Mop{Key: k.name}, nil
	}
	value := &v.Items[2]
	if value.Kind != notation.Sequence {
		return Mop{}, otherKind(value.Line, "a read returns %v, not a list", value)
	}
	r.list = r.list[:0]
	for i := range value.Items {
		element, err := r.elements.number(&value.Items[i])
		if err != nil {
			return Mop{}, err
		}
		r.list = append(r.list, element)
	}
	return Mop{Key: k.name, List: k.share(r.list)}, nil
}

// key keeps 1 and "1" apart, as Jepsen does.
func (r *reader) key(v *notation.Value) (*readKey, error) {
	if v.Kind == notation.Nil {
		return nil, fmt.Errorf("line %d: a key is nil", v.Line)
	}
	s := spelling{v.Kind, string(v.Text), v.Int}
	if v.Kind >= notation.Sequence {
		s.text = v.Canonical()
	}
	k := r.keys[s]
	if k == nil {
		k = (&readKey{name: s.text})
		if v.Kind == notation.Integer {
			k.name = strconv.FormatInt(v.Int, 10)
		}
		for r.names[k.name] {
			k.name += "'"
		}
		r.keys[s], r.names[k.name] = k, true
	}
	return k, nil
}

// share returns a copy of list. Reads that agree all use one array.
func (k *readKey) share(list []int64) []int64 {
	common := min(len(list), len(k.longest))
	if !slices.Equal(list[:common], k.longest[:common]) {
		return slices.Clone(list)
	}
	k.longest = append(k.longest, list[common:]...)
	return k.longest[:len(list):len(list)]
}

// sort keeps the order of the file if its times bear that out. Otherwise the
// indexes decide, or failing those the times.
func (r *reader) sort() {
	if !r.unindexed {
		indexes := make([]int, len(r.records))
		for i, rec := range r.records {
			indexes[i] = rec.Index
		}
		slices.Sort(indexes)
		r.unindexed = len(slices.Compact(indexes)) < len(r.records)
	}
	if r.unindexed {
		for i := range r.records {
			r.records[i].Index = r.records[i].position
		}
	}
	byTime := func(a, b record) int { return cmp.Compare(a.Time, b.Time) }
	switch {
	case !r.untimed && slices.IsSortedFunc(r.records, byTime):
	case !r.untimed && r.unindexed:
		slices.SortStableFunc(r.records, byTime)
	default:
		slices.SortFunc(r.records, func(a, b record) int { return cmp.Compare(a.Index, b.Index) })
	}
}
