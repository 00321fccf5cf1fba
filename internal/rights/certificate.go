package rights

import (
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"
)

const (
	scheme = "sgt"
	uriTag = 6 // of a URI among alternative names

	maxNameBytes = 128
)

var alternativeNames = asn1.ObjectIdentifier{2, 5, 29, 17}

// URIs returns r as the alternative names of a certificate.
func (r Rights) URIs() (uris []*url.URL) {
	add := func(right string, prefixes [][]byte) {
		for _, prefix := range prefixes {
			escaped := strings.ReplaceAll(url.PathEscape(string(prefix)), "%2F", "/")
			uris = append(uris, &url.URL{Scheme: scheme, Opaque: right + ":" + escaped})
		}
	}
	add("read", r.Read)
	add("write", r.Write)
	return uris
}

// Of returns the rights in a tenant's certificate, whose common name is the
// tenant's. If one of them is malformed, it returns none at all.
func Of(cert *x509.Certificate) (Rights, error) {
	uris, err := urisAsWritten(cert)
	if err != nil {
		return Rights{}, err
	}
	return parse(cert.Subject.CommonName, uris)
}

// urisAsWritten avoids cert.URIs, which drops a final "#" and so would widen a prefix.
func urisAsWritten(cert *x509.Certificate) (uris []string, err error) {
	for _, extension := range cert.Extensions {
		if !extension.Id.Equal(alternativeNames) {
			continue
		}
		var names []asn1.RawValue
		if _, err := asn1.Unmarshal(extension.Value, &names); err != nil {
			return nil, fmt.Errorf("the certificate's alternative names: %w", err)
		}
		for _, name := range names {
			if name.Class == asn1.ClassContextSpecific && name.Tag == uriTag && !name.IsCompound {
				uris = append(uris, string(name.Bytes))
			}
		}
	}
	return uris, nil
}

// parse passes over the URIs of other schemes.
func parse(tenant string, uris []string) (Rights, error) {
	if tenant == "" || len(tenant) > maxNameBytes || !utf8.ValidString(tenant) {
		return Rights{}, fmt.Errorf("a tenant's certificate needs the tenant's name as its common name, of up to %d bytes", maxNameBytes)
	}
	r := Rights{Tenant: tenant}
	for _, uri := range uris {
		given, rest, _ := strings.Cut(uri, ":")
		if !strings.EqualFold(given, scheme) {
			continue
		}
		right, escaped, complete := strings.Cut(rest, ":")
		prefix, err := url.PathUnescape(escaped)
		switch {
		case !complete || right != "read" && right != "write":
			return Rights{}, fmt.Errorf("the certificate's right %.100q is neither sgt:read:PREFIX nor sgt:write:PREFIX", uri)
		case err != nil || strings.ContainsAny(escaped, "?# "):
			return Rights{}, fmt.Errorf("the certificate's right %.100q is not percent-encoded: write %%25 for %%, %%3F for ?, %%23 for # and %%20 for a space", uri)
		case right == "read":
			r.Read = append(r.Read, []byte(prefix))
		default:
			r.Write = append(r.Write, []byte(prefix))
		}
	}
	return r, nil
}
