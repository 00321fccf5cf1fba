package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/sgtdb/sgt/internal/workload"
)

// keyAPI is a system's requests for one key.
type keyAPI interface {
	get(ctx context.Context, c httpClient, key []byte) ([]byte, error)
	put(ctx context.Context, c httpClient, p workload.Pair) error
}

// overHTTP gives each client a connection that is kept alive.
func overHTTP(api keyAPI, url string, clients int) connector {
	return oneEach(clients, func(context.Context) (workload.Store, func() error, error) {
		c := &http.Client{Transport: &http.Transport{DisableCompression: true}}
		return httpStore{api, httpClient{c, url}}, func() error { c.CloseIdleConnections(); return nil }, nil
	})
}

// httpStore takes only transactions that are one read, or one write.
type httpStore struct {
	api    keyAPI
	client httpClient
}

func (s httpStore) Commit(ctx context.Context, txn workload.Txn) (_ int, err error) {
	var values [][]byte
	if len(txn.Reads) == 1 {
		value, err := s.api.get(ctx, s.client, txn.Reads[0])
		if err != nil {
			return 0, err
		}
		values = append(values, value)
	}
	writes, err := txn.Decide(values)
	switch {
	case err != nil:
		return 0, err
	case len(txn.Reads)+len(writes) != 1:
		return 0, errors.New("a transaction does not fit one request")
	case len(writes) == 1:
		return 0, s.api.put(ctx, s.client, writes[0])
	}
	return 0, nil
}

type httpClient struct {
	*http.Client
	url string
}

func (c httpClient) call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s: %s: %q", method, path, response.Status, answer)
	}
	return answer, err
}

// sgtAPI leaves keys unescaped, which those of the workloads allow.
type sgtAPI struct{}

func (sgtAPI) get(ctx context.Context, c httpClient, key []byte) ([]byte, error) {
	return c.call(ctx, http.MethodGet, "/v1/kv/"+string(key), nil)
}

func (sgtAPI) put(ctx context.Context, c httpClient, p workload.Pair) error {
	_, err := c.call(ctx, http.MethodPut, "/v1/kv/"+string(p.Key), p.Value)
	return err
}

// etcdGateway is etcd's JSON API. Its reads are linearizable, as sgt's are.
type etcdGateway struct{}

type gatewayPair struct {
	Key   []byte `json:"key"`
	Value []byte `json:"value,omitempty"`
}

func (etcdGateway) post(ctx context.Context, c httpClient, path string, p gatewayPair) ([]byte, error) {
	body, err := json.Marshal(p)
	if err != nil {
		return nil, err
	}
	return c.call(ctx, http.MethodPost, path, body)
}

func (g etcdGateway) get(ctx context.Context, c httpClient, key []byte) ([]byte, error) {
	answer, err := g.post(ctx, c, "/v3/kv/range", gatewayPair{Key: key})
	if err != nil {
		return nil, err
	}
	var found struct{ Kvs []gatewayPair }
	if err := json.Unmarshal(answer, &found); err != nil || len(found.Kvs) == 0 {
		return nil, err
	}
	return found.Kvs[0].Value, nil
}

func (g etcdGateway) put(ctx context.Context, c httpClient, p workload.Pair) error {
	_, err := g.post(ctx, c, "/v3/kv/put", gatewayPair(p))
	return err
}
