package dashboard_test

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/internal/wire"
)

func testKeyBrowser(b *browser, db *client.DB) {
	values := map[string][]byte{
		"odd/binary": {0, 1, 0xff, 'A'}, "odd/empty": {}, "odd/long": bytes.Repeat([]byte("é"), 100_000),
		"odd/markup": []byte(markupKey + "\n\u202eab"), "odd/\xff": []byte("x"),
	}
	for i := range 30 {
		values[fmt.Sprintf("many/%02d", i)] = []byte("1")
	}
	for i := range 5 {
		values[fmt.Sprint("large/", i)] = make([]byte, 1<<20)
	}
	b.put(db, values)

	b.browse("many/", `text("#browsed") == "Keys 1 to 25" && off("#back")`)
	b.run(`all("#forth")[0].focus()`)
	b.press(kb.Enter)
	b.await(`text("#browsed") == "Keys 26 to 30, the last" && text("#keys .key") == "many/25" && off("#forth")`)
	b.press(kb.Enter) // to no effect
	b.await(`document.activeElement.id == "forth" && text("#keys .key") == "many/25"`)
	b.run(`all("#back")[0].click()`)
	b.await(`text("#keys .key") == "many/00" && all("#keys details").length == 25`)
	b.browse(`"odd/\q"`, `text("#browsed").includes("is no escape") && off("#forth") && off("#back")`)

	b.browse("large/", `/^Keys 1 to [1-4]$/.test(text("#browsed"))`)
	b.run(`all("#forth")[0].click()`)
	b.await(`text("#keys .key") == "large/" + (/^Keys ([2-5]) to/.exec(text("#browsed"))?.[1] - 1)`)

	b.browse("none/", `text("#browsed") == "No keys."`)
	b.browse(`"odd/\xff"`, `text("#keys .key") == `+strconv.Quote(`"odd/\xff"`))
	b.run(`window.old = true; all("#minutes [value='5']")[0].click(); setTimeout(() => location.reload())`)
	b.await(`!window.old && text("#keys .key") == %q && all("#prefix")[0].value == %[1]q && all("#minutes :checked")[0].value == 5`, `"odd/\xff"`)
	testValues(b, db)
	testBrowsingAbortsNobody(b, db)

	b.browse("odd/", `all("#keys details").length == 5`)
	b.run(`all("#keys summary").forEach(row => row.click())`)
	b.await(`/^0000  00 01 ff 41 +\.\.\.A$/.test(text("#keys .dump")) && having("#keys", "The value is empty.") && all("main img").length == 0`)
	b.await(`having("#keys .text", "éé").textContent.length == 32768 && having("#keys", "The first 64 KiB of 195 KiB")`)
	b.await(`having("#keys .text", "img").textContent == %q`, markupKey+"\n"+`\u202eab`)
	testQuoting(b)
}

func testValues(b *browser, db *client.DB) {
	ctx, long := b.t.Context(), "value/"+strings.Repeat("z", wire.MaxKeyBytes-len("value/"))
	b.put(db, map[string][]byte{"value/1": []byte(`{"a":"b\n"}`), "value/2": []byte("\u00a0\u3164\r\n "), "value/3": []byte(`\u00a0`)})
	if err := db.Update(ctx, func(tx *client.Tx) error {
		return errors.Join(tx.PutTTL([]byte("value/4?+"), nil, 10*time.Hour), tx.PutTTL([]byte(long), nil, 240*time.Hour))
	}); err != nil {
		b.t.Fatal(err)
	}
	b.browse("value/4", `text("#keys .ttl") == "expires in 10 h"`)
	b.browse("value/", `all("#keys .ttl").map(e => e.textContent).join() == ",,,expires in 10 h,expires in 10 days"`)
	b.run(`all("#keys summary").slice(0, 3).forEach(row => row.click())`)
	b.await(`all("#keys .value").slice(0, 3).map(e => e.innerHTML).join(" ") == %q`, `{"a":"b\n"} <mark>\u00a0\u3164\r\n\x20</mark> \u00a0`)
	b.await(`all("#keys .text").map(e => e.innerHTML).join(" ") == %q`, `{"a":"b\n"} <mark>\u00a0\u3164\r</mark>`+"\n"+`<mark>\x20</mark> \u00a0`)
	b.shoot("values")
}

func (b *browser) put(db *client.DB, values map[string][]byte) {
	if err := db.Update(b.t.Context(), func(tx *client.Tx) (err error) {
		for key, value := range values {
			err = errors.Join(err, tx.Put([]byte(key), value))
		}
		return err
	}); err != nil {
		b.t.Fatal(err)
	}
}

func (b *browser) browse(prefix, outcome string) {
	b.t.Helper()
	b.run(`all("#prefix")[0].value = %q; all("#browse")[0].click()`, prefix)
	b.await("%s", outcome)
}

// testBrowsingAbortsNobody has a writer whose read is stale. It would abort if the
// page committed a read of the new price and of no order.
func testBrowsingAbortsNobody(b *browser, db *client.DB) {
	ctx, writer := b.t.Context(), db.Begin()
	if _, err := writer.GetMany(ctx, []byte("shop/price")); err != nil {
		b.t.Fatal(err)
	}
	b.put(db, map[string][]byte{"shop/price": []byte("2")})
	const ended = `performance.getEntriesByType("resource").filter(r => /txn\/[^/]*$/.test(r.name)).length`
	b.run(`performance.clearResourceTimings()`)
	b.browse("shop/", `text("#keys .key") == "shop/price" && `+ended+` > 0`)
	if err := errors.Join(writer.Put([]byte("shop/order"), nil), writer.Commit(ctx)); err != nil {
		b.t.Errorf("after the page had read its keys, a writer got: %v", err)
	}
}

// testQuoting holds the page's parser to its printer, and to the quotes that come from Go.
func testQuoting(b *browser) {
	const sample = "a\\\"\x00\a\t\x7f\xc3é\u00a0\u202e\ufeff😀\U000e0001\xf0\x9f"
	got := b.run(`const {quote, unquote} = await import("/dashboard/bytes.js");
		const pieces = [0, 9, 32, 32, 34, 92, 97, 120, 0x80, 0xa9, 0xbb, 0xbf, 0xc3, 0xe2, 0xed, 0xef, 0xf0, 0xff];
		let seed = 1;
		const random = n => (seed = seed * 48271 %% 2147483647) %% n;
		for (let i = 0; i < 3000; i++) {
			const bytes = Uint8Array.from({length: random(8)}, () => pieces[random(pieces.length)]);
			if (unquote(quote(bytes)).join() != bytes.join()) return "no round trip for " + bytes;
		}
		return quote(unquote(%q));`, strconv.Quote(sample))
	if got != strconv.Quote(sample) {
		b.t.Errorf("got %s, want %q", got, sample)
	}
}
