package dashboard

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/sgtdb/sgt/internal/wire"
)

// serveTTLs answers with the milliseconds that each key has left, or 0 if it does not
// expire. The API tells that only with a snapshot, which could abort a writer.
func (d *Dashboard) serveTTLs(w http.ResponseWriter, r *http.Request) {
	request := new(wire.StatusRequest)
	for _, encoded := range r.URL.Query()["key"] {
		key, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil {
			http.Error(w, fmt.Sprintf("the key %.60q is not in base64", encoded), http.StatusBadRequest)
			return
		}
		request.TtlKeys = append(request.TtlKeys, key)
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(d.status(request).GetCoordinator().GetTtlMs()) // nobody is left to tell
}
