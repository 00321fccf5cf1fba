package engine

// link is a stored edge between a transaction and the commit seq.
type link struct {
	seq  uint64
	key  string
	kind Kind
}

// links are the edges of a commit that real time does not already imply.
type links struct {
	in     []link // from commits after its start and before it
	back   []link // to earlier commits that overwrote its reads; the earliest is first
	backID ID     // of back[0], which may leave the window before this commit does
}

// commit is what the window remembers of a committed transaction.
type commit struct {
	id       ID
	start    uint64
	links    *links   // nil for most commits
	wrote    *keyList // only if another transaction had scanned; see pulls
	starters int      // live transactions that started just before this commit
}

// leadsBefore reports whether c has an edge to a commit at or before position.
func (c *commit) leadsBefore(position uint64) bool {
	return c.links != nil && len(c.links.back) > 0 && c.links.back[0].seq <= position
}

// Estimated heap bytes, for Stats.
const (
	commitBytes  = 64
	linkBytes    = 32
	keyBytes     = 224
	refBytes     = 12
	txnBytes     = 256
	readBytes    = 64
	spanSetBytes = 192
)

func (c *commit) bytes() int {
	size := commitBytes + len(c.id.Label)
	if c.links != nil {
		size += 80 + linkBytes*(len(c.links.in)+len(c.links.back))
	}
	if c.wrote != nil {
		size += 32 + 8*len(c.wrote.keys)
	}
	return size
}

// scanner is a committed transaction that read spans.
type scanner struct {
	seq   uint64
	spans *spanSet
}

// chunkLen commits are allocated together, so that a long window never has to
// be copied and gives its memory back as it drains.
const chunkLen = 1024

// Engine holds the window and the live transactions.
type Engine struct {
	// The window is the commits in (floor, seq]. Every live transaction
	// started in [floor, seq]. The entry for seq+1 exists, to count its starters.
	floor, seq uint64
	chunks     []*[chunkLen]commit // chunks[0] holds floor+1

	keys         keyIndex
	scanners     []scanner // in the window, by seq
	liveScanners int
	live         int
	// Both apart from the key index.
	bytes, liveBytes int

	effort
	// many is the length from which lists of edges and readers are kept short.
	// Below it they are whole, which gives the plainest cycles.
	many int
}

// maxLiveReaders is how many readers of one key a commit tells of its write; see pulls.
func (e *Engine) maxLiveReaders() int { return 4 * e.many }

// longestScan is how many written keys one Scan passes, if the effort is limited.
func (e *Engine) longestScan() int { return e.many * e.many }

// New returns an engine whose first commit gets the number position+1.
func New(position uint64) *Engine {
	e := &Engine{floor: position, seq: position, many: 64}
	e.chunks = append(e.chunks, new([chunkLen]commit))
	e.keys.init()
	return e
}

// Position returns the number of the latest commit.
func (e *Engine) Position() uint64 { return e.seq }

// Floor returns the position after which the window begins.
func (e *Engine) Floor() uint64 { return e.floor }

// Stats is the size of an engine.
type Stats struct {
	Commits int // in the window
	Live    int // transactions

	// Estimates of the heap that the window holds, and that only live transactions do.
	Bytes, LiveBytes int
}

// Stats returns the engine's size.
func (e *Engine) Stats() Stats {
	return Stats{
		Commits: int(e.seq - e.floor), Live: e.live,
		Bytes: e.bytes + e.keys.bytes, LiveBytes: e.liveBytes + e.keys.liveBytes,
	}
}

// Collect drops the commits up to position, but none that a live transaction
// may need. Callers that never use Resume can pass Position.
func (e *Engine) Collect(position uint64) {
	for e.floor < min(position, e.seq) && e.at(e.floor+1).starters == 0 {
		if !e.spend(dropSteps) {
			break
		}
		c := e.at(e.floor + 1)
		e.bytes -= c.bytes()
		c.links, c.wrote = nil, nil
		e.floor++
		if (e.floor+1)%chunkLen == 0 {
			e.chunks[0] = nil
			e.chunks = e.chunks[1:]
		}
	}
	for len(e.scanners) > 0 && e.scanners[0].seq <= e.floor {
		if !e.spend(dropSteps) {
			break
		}
		e.bytes -= e.scanners[0].spans.bytes
		e.scanners[0] = scanner{}
		e.scanners = e.scanners[1:]
	}
	e.keys.collect(e.floor, &e.effort)
}

func (e *Engine) at(seq uint64) *commit {
	return &e.chunks[seq/chunkLen-(e.floor+1)/chunkLen][seq%chunkLen]
}

// push gives t the next number.
func (e *Engine) push(t *Txn, wrote *keyList) {
	e.seq++
	if (e.seq+1)%chunkLen == 0 {
		e.chunks = append(e.chunks, new([chunkLen]commit))
	}
	c := e.at(e.seq)
	c.id, c.start, c.wrote = t.id, t.start, wrote
	if len(t.in)+len(t.out) > 0 {
		c.links = &links{in: t.in, back: t.out}
		for i := range t.out {
			if t.out[i].seq < t.out[0].seq {
				t.out[0], t.out[i] = t.out[i], t.out[0]
			}
		}
		if len(t.out) > 0 {
			c.links.backID = e.at(t.out[0].seq).id
		}
	}
	e.bytes += c.bytes()
}
