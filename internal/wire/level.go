package wire

// A level is a set of features and formats. A cluster has one too, which its
// leader raises once the nodes know the next. 0 means FirstLevel.
const (
	FirstLevel = 1
	// NewestLevel is the highest that this sgt knows. No feature may be tested
	// against it, or the next release would turn that feature off.
	NewestLevel = 3
)

// The level that brings each feature. Once released, these never change.
const (
	LevelModes           = 2 // adds and expiry, with the cluster's clock in each entry
	LevelWatches         = 2
	LevelTicketPositions = 2 // a resent commit is told its position

	LevelAdmission  = 3 // the leader says what a client needs to keep its excess; only the leader must know it
	LevelSharedPins = 3 // the snapshots that a client opens together take one pin
	LevelRest       = 3 // an idle client may rest; the leader's own level is enough for that
	LevelRevocation = 3 // a node goes by its ca.crl; its own level is enough for that
	LevelProof      = 3 // a storage node answers Feed.prove; its own level is enough for that

	// LevelStorage is the first that storage nodes must know too. Older ones tell no level.
	LevelStorage = 3

	LevelOutcomeClock  = 3 // outcomes age by the cluster's clock, not by the time of day
	LevelTicketBytes   = 3 // outcomes are kept within the smallest coordinator's memory
	LevelModified      = 3 // every node tells which commit wrote a value
	LevelSkips         = 3 // a restore moves the position on
	LevelLostDeadlines = 3 // the deadlines of lost slots go with them
	LevelTenants       = 3 // a node takes Greeting.on_behalf_of; its own level is enough for that
)

// KnownLevel returns the highest level that the node knows.
func (s *NodeStatus) KnownLevel() uint32 {
	switch {
	case s.GetLevel() != 0:
		return s.Level
	case s.GetVersion() != "": // release 0.2
		return 2
	}
	return FirstLevel
}

// StorageAllows returns the highest level that a cluster may have beside a
// storage node that knows this one.
func StorageAllows(known uint32) uint32 { return max(known, LevelStorage-1) }

// LevelNeeds names the kind of node that must know level.
func LevelNeeds(level uint32) string {
	if level >= LevelStorage {
		return "node"
	}
	return "coordinator"
}
