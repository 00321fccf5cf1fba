package certs

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"
)

// Revocations are the lists that a holder goes by. They do not change.
type Revocations struct {
	// Warning says what is wrong with ca.crl, or is empty.
	Warning string

	lists []*list
}

// Check fails if a certificate in the verified chains of a peer is revoked.
func (r *Revocations) Check(chains [][]*x509.Certificate) error {
	for _, l := range r.lists {
		for _, chain := range chains {
			for i, cert := range chain[:len(chain)-1] {
				if at, found := l.entries.find(cert); found && l.signedBy(chain[i+1]) {
					return fmt.Errorf("the certificate %.100q was revoked on %s", cert.Subject.CommonName, at.UTC().Format(time.DateOnly))
				}
			}
		}
	}
	return nil
}

// Date returns that of the newest list, or zero if there is none.
func (r *Revocations) Date() (newest time.Time) {
	for _, l := range r.lists {
		if l.date().After(newest) {
			newest = l.date()
		}
	}
	return newest
}

// readLists returns no text and no error if there is no file.
func readLists(path string) (text string, err error) {
	data, err := readFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", nil
	case err == nil && len(data) == 0:
		return "", fmt.Errorf("%s is empty", path)
	}
	return string(data), err
}

// next returns what follows r, given the text of the file at path. The list of a
// known authority gives way only to one that is no older. So a file that is being
// replaced, or an outdated copy, lets nobody back in.
func (r *Revocations) next(path, text string, known []*x509.Certificate) (next *Revocations, err error) {
	next = new(Revocations)
	if text != "" {
		if next.lists, err = parseLists([]byte(text), known); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	inFile := next.lists
	for _, l := range inFile {
		if l.signer == nil {
			next.Warning = fmt.Sprintf("%s has a list of %q, which is not in %s.crt; take the list out, or add its authority", path, l.issuer(), authority)
		}
	}
	for _, old := range r.lists {
		replaces := func(l *list) bool { return l.signedBy(old.signer) && !l.date().Before(old.date()) }
		if old.signer != nil && slices.ContainsFunc(known, old.signedBy) && !slices.ContainsFunc(inFile, replaces) {
			next.lists = append(next.lists, old)
			next.Warning = fmt.Sprintf("%s lacks the latest list of %q, which stays in use only until the next start; put it back", path, old.issuer())
		}
	}
	return next, nil
}
