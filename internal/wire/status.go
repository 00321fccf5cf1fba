package wire

// InTouch reports whether the node knows of a leader.
func (s *NodeStatus) InTouch() bool {
	return s.GetCoordinator().GetLeaderAddr() != "" || s.GetStorage().GetFollowing()
}

// Follower returns the leader's view of a storage node, or nil.
func (l *LeaderStatus) Follower(name string) *Follower {
	for _, f := range l.GetFollowers() {
		if f.Name == name {
			return f
		}
	}
	return nil
}

// ShortSlots counts the slots that lack a replica. The leader also leaves out
// the replicas that are not connected to it.
func (c *CoordinatorStatus) ShortSlots() (short int) {
	var copies [SlotCount]uint32
	for _, n := range c.GetMap().GetNodes() {
		if c.Leader == nil || c.Leader.Follower(n.Member.Name).GetConnected() {
			for slot := range SlotsOf(n.Ready).All() {
				copies[slot]++
			}
		}
	}
	for _, count := range copies {
		if count < max(c.GetMap().GetReplicas(), 1) {
			short++
		}
	}
	return short
}
