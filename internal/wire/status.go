package wire

// HasBothRoles reports whether the node is a coordinator and a storage node. It is
// then one Member in both.
func (s *NodeStatus) HasBothRoles() bool { return s.GetStorage() != nil && s.Role != "storage" }

// InTouch reports whether the node knows of a leader, in each of its roles.
func (s *NodeStatus) InTouch() bool {
	coordinates, stores := s.GetCoordinator().GetLeaderAddr() != "", s.GetStorage().GetFollowing()
	if s.HasBothRoles() {
		return coordinates && stores
	}
	return coordinates || stores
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

// ShortSlots counts the slots that lack a replica.
func (c *CoordinatorStatus) ShortSlots() int { return c.slotsBelow(max(c.GetMap().GetReplicas(), 1)) }

// UnservedSlots counts those of them that have none at all, and so cannot be read.
func (c *CoordinatorStatus) UnservedSlots() int { return c.slotsBelow(1) }

// slotsBelow counts ready replicas. The leader leaves out those that are not connected to it.
func (c *CoordinatorStatus) slotsBelow(replicas uint32) (slots int) {
	var copies [SlotCount]uint32
	for _, n := range c.GetMap().GetNodes() {
		if c.Leader == nil || c.Leader.Follower(n.Member.Name).GetConnected() {
			for slot := range SlotsOf(n.Ready).All() {
				copies[slot]++
			}
		}
	}
	for _, count := range copies {
		if count < replicas {
			slots++
		}
	}
	return slots
}

// ClusterLevel returns the cluster's level. 0.1 tells none.
func (c *CoordinatorStatus) ClusterLevel() uint32 { return max(c.GetLevel(), FirstLevel) }
