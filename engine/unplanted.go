//go:build !planted

package engine

// planted.go has the bugs with which the fault tests are tested.
const noCycleCheck, noRealTime = false, false

func (*Engine) forgets(*commit) bool { return false }
