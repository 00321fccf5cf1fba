package certs

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"
)

const (
	listFile = authority + ".crl"
	listType = "X509 CRL"
)

// entries has the times of revocation, by serial number in hexadecimal.
type entries map[string]time.Time

// holderSerial stands in a list for all certificates of one name that were valid
// by the entry's time. No authority keeps a record of those that it has renewed.
// To other programs it is the number of a certificate that they never meet.
func holderSerial(name string) string {
	sum := sha256.Sum256([]byte("sgt holder " + name))
	return new(big.Int).SetBytes(sum[:19]).Text(16)
}

// find returns when cert was revoked. It does not ask who signed it.
func (e entries) find(cert *x509.Certificate) (at time.Time, found bool) {
	if at, found = e[cert.SerialNumber.Text(16)]; found {
		return at, true
	}
	at, found = e[holderSerial(cert.Subject.CommonName)]
	return at, found && !cert.NotBefore.After(at)
}

// list is one authority's revocation list. It has the deprecated form, because the
// newer one refuses version 1, which openssl makes by default, and the signature of
// an authority without the usage cRLSign, as sgt made them before 0.3.
type list struct {
	der     []byte
	parsed  *pkix.CertificateList
	entries entries
	signer  *x509.Certificate // nil if it is none of the known authorities
}

func (l *list) issuer() string  { return l.parsed.TBSCertList.Issuer.String() }
func (l *list) date() time.Time { return l.parsed.TBSCertList.ThisUpdate }

func (l *list) signedBy(ca *x509.Certificate) bool {
	if l.signer != nil {
		return bytes.Equal(l.signer.RawSubjectPublicKeyInfo, ca.RawSubjectPublicKeyInfo)
	}
	return ca.CheckCRLSignature(l.parsed) == nil //nolint:staticcheck // see list
}

// claims reports whether l names ca as its issuer.
func (l *list) claims(ca *x509.Certificate) bool {
	var subject pkix.RDNSequence
	_, err := asn1.Unmarshal(ca.RawSubject, &subject)
	return err == nil && subject.String() == l.issuer()
}

// parseLists takes lists in PEM or DER form, and finds their signers among known.
func parseLists(data []byte, known []*x509.Certificate) (lists []*list, err error) {
	ders, err := splitLists(data)
	if err != nil {
		return nil, err
	}
	for _, der := range ders {
		parsed, err := x509.ParseDERCRL(der) //nolint:staticcheck // see list
		if err != nil {
			return nil, errors.New("it is damaged, or is no revocation list")
		}
		l := &list{der: der, parsed: parsed, entries: entries{}}
		for _, entry := range parsed.TBSCertList.RevokedCertificates {
			l.entries[entry.SerialNumber.Text(16)] = entry.RevocationTime
		}
		if i := slices.IndexFunc(known, l.signedBy); i >= 0 {
			l.signer = known[i]
		} else if slices.ContainsFunc(known, l.claims) {
			return nil, fmt.Errorf("the list of %q does not have that authority's signature", l.issuer())
		}
		lists = append(lists, l)
	}
	return lists, nil
}

func splitLists(data []byte) (ders [][]byte, err error) {
	// DER begins with a sequence, whose length takes more than a byte if it has a signature.
	const sequence, longLength = 0x30, 0x80
	if len(data) < 2 || data[0] != sequence || data[1] < longLength {
		return splitPEM(data)
	}
	for len(bytes.TrimSpace(data)) > 0 {
		var der asn1.RawValue
		if data, err = asn1.Unmarshal(data, &der); err != nil {
			return nil, errors.New("it is damaged, or ends in the middle of a list")
		}
		ders = append(ders, der.FullBytes)
	}
	return ders, nil
}

// splitPEM counts the marks, since pem.Decode passes over a damaged block.
func splitPEM(data []byte) (ders [][]byte, err error) {
	if data, err = plainText(data); err != nil {
		return nil, err
	}
	blocks := 0
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		blocks++
		if block.Type == listType {
			ders = append(ders, block.Bytes)
		}
	}
	switch {
	case max(bytes.Count(data, []byte("-----BEGIN")), bytes.Count(data, []byte("-----END"))) > blocks:
		return nil, errors.New("it is damaged, or ends in the middle of a list")
	case len(ders) == 0:
		return nil, errors.New("it has no revocation list in PEM or DER form")
	}
	return ders, nil
}

func encodeLists(lists []*list) (text []byte) {
	for _, l := range lists {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: listType, Bytes: l.der})...)
	}
	return text
}
