package link

import "github.com/sgtdb/sgt/internal/wire/rpc"

// The upkeep of the stored data is for admins.
func init() {
	methodRoles[rpc.Storage_Compact_FullMethodName] = AdminRole
	methodRoles[rpc.Membership_AcceptLoss_FullMethodName] = AdminRole
}
