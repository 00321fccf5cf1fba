package trace

import (
	"cmp"
	"fmt"
	"slices"
)

type place struct {
	key    string
	number int64
}

// writers returns those who tried to write each version.
func writers(txns []*Txn) map[place][]*Txn {
	all := map[place][]*Txn{}
	for _, t := range txns {
		for key, v := range t.Writes {
			all[place{key, v.Number}] = append(all[place{key, v.Number}], t)
		}
	}
	return all
}

// CheckVersions returns how many reads there were, and an error for each value
// that was read though no commit wrote it, each version that two commits wrote,
// and each commit that a later read missed.
func CheckVersions(txns []*Txn) (checked int, errs []error) {
	all := writers(txns)
	for _, t := range txns {
		for key, v := range t.Reads {
			checked++
			wrote := func(u *Txn) bool { return u.mayHaveCommitted() && u.Writes[key] == v }
			if v.Number != 0 && !slices.ContainsFunc(all[place{key, v.Number}], wrote) {
				errs = append(errs, fmt.Errorf("%s read a version %d of %s that no commit wrote", t.ID, v.Number, key))
			}
			if u := committed(all[place{key, v.Number + 1}]); u != nil && u.Ended < t.Began {
				errs = append(errs, fmt.Errorf("%s read version %d of %s, though %s had committed the next one before it began", t.ID, v.Number, key, u.ID))
			}
		}
		for key, v := range t.Writes {
			if u := committed(all[place{key, v.Number}]); t.Outcome == Committed && u != t {
				errs = append(errs, fmt.Errorf("%s and %s both committed version %d of %s, so one of them is lost", u.ID, t.ID, v.Number, key))
			}
		}
	}
	return checked, errs
}

// CheckModified returns how many reads told a position, and an error for each that
// is not the position of the commit that wrote that version.
func CheckModified(txns []*Txn) (checked int, errs []error) {
	all, byPosition, told := writers(txns), map[uint64]*Txn{}, map[place]uint64{}
	for _, t := range txns {
		if t.Position != 0 {
			byPosition[t.Position] = t
		}
	}
	for _, t := range txns {
		for key, modified := range t.Modified {
			checked++
			version := place{key, t.Reads[key].Number}
			told[version] = cmp.Or(told[version], modified)
			// If its writer never heard the outcome, nobody knows the position. But all
			// readers must agree, and it cannot be that of another commit.
			if modified == 0 || modified != told[version] || byPosition[modified] != committed(all[version]) {
				errs = append(errs, fmt.Errorf("%s was told that version %d of %s was written at position %d, which is not its writer's", t.ID, version.number, key, modified))
			}
		}
	}
	return checked, errs
}

func committed(txns []*Txn) *Txn {
	if i := slices.IndexFunc(txns, func(t *Txn) bool { return t.Outcome == Committed }); i >= 0 {
		return txns[i]
	}
	return nil
}
