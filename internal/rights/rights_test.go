package rights

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"math/rand/v2"
	"net/url"
	"reflect"
	"strings"
	"testing"
)

func prefixes(texts ...string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

func TestRanges(t *testing.T) {
	r := Rights{Read: prefixes("b", "e/"), Write: prefixes("a", "c", "\xff")}
	for _, c := range []struct {
		start, end  string
		read, write bool
	}{
		{"a", "b", true, true},
		{"a", "b\x00", true, false},
		{"a1", "d", true, false},
		{"a", "d\x00", false, false},
		{"e/", "e0", true, false},
		{"e", "e0", false, false},
		{"a", "", false, false},
		{"", "b", false, false},
		{"\xff", "", true, true},
		{"c", "a", true, true},
		{"x", "x", false, false},
	} {
		start, end := []byte(c.start), []byte(c.end)
		if read, write := r.MayReadRange(start, end), r.MayWriteRange(start, end); read != c.read || write != c.write {
			t.Errorf("%q to %q: read %v, write %v", start, end, read, write)
		}
	}
	if (Rights{}).MayRead(nil) || (Rights{}).MayReadRange(nil, nil) || !(Rights{Read: prefixes("")}).MayReadRange(nil, nil) {
		t.Error("no prefix must allow nothing, and the empty one all")
	}
}

func TestARangeIsAllowedExactlyIfAllItsKeysAre(t *testing.T) {
	// The keys have one letter more than the bounds, and also the letter above each of theirs.
	keys := [][]byte{{}}
	for i := 0; len(keys[i]) < 3; i++ {
		for _, b := range []byte{0, 1, 2, 0xfe, 0xff} {
			keys = append(keys, append(bytes.Clone(keys[i]), b))
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	word := func() (w []byte) {
		for range 1 + random.IntN(2) {
			w = append(w, []byte{0, 1, 0xfe, 0xff}[random.IntN(4)])
		}
		return w
	}
	for range 5000 {
		r := Rights{Read: [][]byte{word(), word(), word()}, Write: [][]byte{word(), word()}}
		start, end := word()[random.IntN(2):], word()[random.IntN(2):]
		read, write := r.MayRead(start), r.MayWrite(start)
		for _, key := range keys {
			if bytes.Compare(key, start) >= 0 && (len(end) == 0 || bytes.Compare(key, end) < 0) {
				read, write = read && r.MayRead(key), write && r.MayWrite(key)
			}
		}
		if r.MayReadRange(start, end) != read || r.MayWriteRange(start, end) != write {
			t.Fatalf("%q, from %q to %q: want read %v, write %v", r, start, end, read, write)
		}
	}
}

func certificate(t *testing.T, uris ...*url.URL) *x509.Certificate {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "shop"}, URIs: uris}
	signed, err := x509.CreateCertificate(nil, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	cert, err := x509.ParseCertificate(signed)
	if err != nil {
		t.Fatal(err)
	}
	return cert
}

func TestOneMalformedRightTakesAllAway(t *testing.T) {
	good := []*url.URL{{Scheme: "spiffe", Host: "shop"}, {Scheme: "SGT", Opaque: "write:a+b:%2f"}}
	if r, err := Of(certificate(t, good...)); err != nil || !reflect.DeepEqual(r, Rights{Tenant: "shop", Write: prefixes("a+b:/")}) {
		t.Errorf("got %q, %v", r, err)
	}
	for _, bad := range []string{"read", "admin:a", "READ:a", "//read/a", "write:#", "write:a#b", "write:a?", "read:%", "read:%zz", "read:a b"} {
		r, err := Of(certificate(t, append(good, &url.URL{Scheme: scheme, Opaque: bad})...))
		if err == nil || !strings.Contains(err.Error(), "sgt:"+bad) || r.MayRead([]byte("a+b:/")) {
			t.Errorf("%s gave %q, %v", bad, r, err)
		}
	}
}

func FuzzURIs(f *testing.F) {
	for _, seed := range []string{"", "shop/", "//a?b#", "%2F \x00\xff", "sgt:read:a%2Fb", "sgt:write:%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		given := Rights{Tenant: "shop", Read: prefixes(text), Write: prefixes("a", text)}
		if r, err := Of(certificate(t, given.URIs()...)); err != nil || !reflect.DeepEqual(r, given) {
			t.Errorf("%q became %q: %v", given, r, err)
		}
		if r, err := parse("shop", []string{"sgt:read:", text}); (err == nil) != r.MayRead(nil) {
			t.Errorf("%q gave %q: %v", text, r, err)
		}
	})
}
