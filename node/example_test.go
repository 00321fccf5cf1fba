package node_test

import (
	"fmt"
	"net/http"
	"os"

	"github.com/sgtdb/sgt/node"
)

// A coordinator without peers founds a cluster of one. Storage nodes join it
// with its Addr among their Peers.
func ExampleStart() {
	dir, err := os.MkdirTemp("", "sgt-example")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	n, err := node.Start(node.Config{Role: node.Coordinator, Name: "c1", Dir: dir, Listen: "127.0.0.1:0", HTTP: "127.0.0.1:0"})
	if err != nil {
		panic(err)
	}
	defer n.Close()

	metrics, err := http.Get("http://" + n.HTTPAddr() + "/metrics")
	if err != nil {
		panic(err)
	}
	defer metrics.Body.Close()
	fmt.Println(metrics.Status)
	// Output: 200 OK
}
