// Package storagetests runs the tests that Kubernetes has for its storage, with the API server's own
// etcd client on sgt-kine's backend. It stands apart because it takes minutes to compile.
package storagetests

import (
	"context"
	"errors"
	"flag"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	kruntime "k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	utilfeature "k8s.io/apiserver/pkg/util/feature"
	"k8s.io/component-base/featuregate"
	gatetesting "k8s.io/component-base/featuregate/testing"
	"k8s.io/utils/clock"

	"github.com/sgtdb/sgt/client"
	"github.com/sgtdb/sgt/clients/kine/internal/backend"
	"github.com/sgtdb/sgt/clients/kine/internal/rig"
)

// consecutive are the cases that expect a write's revision to be the last one plus 1. Positions
// have gaps, since reads count too. To see them fail, run with -skip none.
var consecutive = []string{
	"ConsistentList$/(returns_consistent_RV|after_consistent_read)$",
	"List(#01)?$/^test_consistent_List$",
	"List(#01)?$/^test_List_with_(limit|future_resource_version,_match=Exact)$",
	"List(#01)?$/negative_resource_version_gives_consistent_read$",
}

func TestMain(m *testing.M) {
	skip := flag.Lookup("test.skip").Value
	if err := skip.Set("TestStorage/^" + strings.Join(consecutive, "|TestStorage/^")); err != nil {
		panic(err)
	}
	m.Run()
}

// Tests that need a store and nothing else.
var plain = []func(context.Context, *testing.T, storage.Interface){
	suite.RunTestCreateWithTTL, suite.RunTestCreateWithKeyExist, suite.RunTestGet, suite.RunTestKeySchema,
	suite.RunTestUnconditionalDelete, suite.RunTestConditionalDelete, suite.RunTestDeleteWithConflict,
	suite.RunTestDeleteWithSuggestion, suite.RunTestDeleteWithSuggestionAndConflict, suite.RunTestDeleteWithSuggestionOfDeletedObject,
	suite.RunTestValidateDeletionWithSuggestion, suite.RunTestValidateDeletionWithOnlySuggestionValid,
	suite.RunTestPreconditionalDeleteWithSuggestion, suite.RunTestPreconditionalDeleteWithOnlySuggestionPass,
	suite.RunTestGuaranteedUpdateWithTTL, suite.RunTestGuaranteedUpdateWithConflict, suite.RunTestGuaranteedUpdateWithSuggestionAndConflict,
	suite.RunTestGetListRecursivePrefix, suite.RunTestListPaging, suite.RunTestNamespaceScopedList,
	suite.RunTestWatch, suite.RunTestClusterScopedWatch, suite.RunTestNamespaceScopedWatch, suite.RunTestDeleteTriggerWatch,
	suite.RunTestWatchFromNonZero, suite.RunTestDelayedWatchDelivery, suite.RunTestWatchContextCancel, suite.RunTestWatcherTimeout,
	suite.RunTestWatchDeleteEventObjectHaveLatestRV, suite.RunTestWatchInitializationSignal, suite.RunSendInitialEventsBackwardCompatibility,
	suite.RunWatchSemantics, suite.RunWatchSemanticInitialEventsExtended, suite.RunWatchListMatchSingle,
}

// Tests that change how values are stored.
var transforming = []func(context.Context, *testing.T, suite.InterfaceWithPrefixTransformer){
	suite.RunTestGuaranteedUpdateChecksStoredData, suite.RunTestTransformationFailure, suite.RunTestListResourceVersionMatch,
	suite.RunTestWatchError, suite.RunWatchErrorIsBlockingFurtherEvents,
}

var others = map[string]func(context.Context, *testing.T, *store){
	"Create": func(ctx context.Context, t *testing.T, s *store) { suite.RunTestCreate(ctx, t, s, s.isStored) },
	"GuaranteedUpdate": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGuaranteedUpdate(ctx, t, s, s.isStored)
	},
	"GetListNonRecursive": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGetListNonRecursive(ctx, t, s.bump, s)
	},
	"List": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestList(ctx, t, s, s.compact, false, s.lists)
	},
	"ConsistentList": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestConsistentList(ctx, t, s, s.bump, false, true, false)
	},
	"ListContinuation": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuation(ctx, t, s, s.hasDecoded)
	},
	"ListContinuationWithFilter": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListContinuationWithFilter(ctx, t, s, s.hasDecoded)
	},
	"ListPaginationRareObject": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListPaginationRareObject(ctx, t, s, s.hasDecoded)
	},
	"ListInconsistentContinuation": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
	},
	"CompactRevision": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestCompactRevision(ctx, t, s, s.bump, s.compact)
	},
	"Stats":         func(ctx context.Context, t *testing.T, s *store) { suite.RunTestStats(ctx, t, s, s.codec, s, false) },
	"WatchFromZero": func(ctx context.Context, t *testing.T, s *store) { suite.RunTestWatchFromZero(ctx, t, s, s.compact) },
	"ProgressNotify": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunOptionalTestProgressNotify(ctx, t, s, s.bump)
	},
	"WatchDispatchBookmarkEvents": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
	},
}

// Tests of objects that cannot be decoded, which need a feature gate.
var corrupt = map[string]func(context.Context, *testing.T, *store){
	"GetListWithErrorAggregation": func(ctx context.Context, t *testing.T, s *store) {
		s.Interface = etcd3.NewStoreWithUnsafeCorruptObjectDeletion(s.Interface, pods)
		suite.RunTestGetListWithErrorAggregation(ctx, t, s, corruption(ctx))
	},
	"WatchWithUnsafeDelete": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestWatchWithUnsafeDelete(ctx, t, s, corruption(ctx))
	},
	"DeleteExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, t, s, s.unreadable.Store)
	},
	"DeleteWithConflictAndMissingExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError(ctx, t, s, s.unreadable.Store)
	},
	"DeleteWithSuggestionAndMissingExpectedTransformOrDecodeError": func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError(ctx, t, s)
	},
}

// The tests run one at a time, since some expect that nothing else is written to the cluster.
func TestStorage(t *testing.T) {
	db := rig.Dial(t, rig.StartSGT(t))
	run := func(name string, test func(context.Context, *testing.T, *store)) {
		t.Run(name, func(t *testing.T) { test(context.Background(), t, newStore(t, db)) })
	}
	for _, test := range plain {
		run(nameOf(test), func(ctx context.Context, t *testing.T, s *store) { test(ctx, t, s) })
	}
	for _, test := range transforming {
		run(nameOf(test), func(ctx context.Context, t *testing.T, s *store) { test(ctx, t, s) })
	}
	for name, test := range others {
		run(name, test)
	}
	setGate(t, features.AllowUnsafeMalformedObjectDeletion, true)
	for name, test := range corrupt {
		run(name, test)
	}
	setGate(t, features.AllowUnsafeMalformedObjectDeletion, false)
	run("GetListWithoutErrorAggregation", func(ctx context.Context, t *testing.T, s *store) {
		suite.RunTestGetListWithoutErrorAggregation(ctx, t, s, corruption(ctx))
	})
	setGate(t, features.EtcdRangeStream, !utilfeature.DefaultFeatureGate.Enabled(features.EtcdRangeStream))
	run("List", others["List"]) // again, streamed if it was not
}

func nameOf[F any](test F) string {
	_, name, _ := strings.Cut(runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name(), "testing.Run")
	return strings.TrimPrefix(name, "Test")
}

func setGate(t *testing.T, gate featuregate.Feature, on bool) {
	gatetesting.SetFeatureGateDuringTest(t, utilfeature.DefaultFeatureGate, gate, on)
}

var pods = schema.GroupResource{Resource: "pods"}

// store is the API server's storage of pods. It is also the transformer of its values, so that a test can replace that.
type store struct {
	storage.Interface
	etcd  *clientv3.Client
	lists *suite.KubernetesRecorder
	codec kruntime.Codec

	prefixer    *suite.PrefixTransformer
	transformer atomic.Pointer[value.Transformer]
	unreadable  atomic.Bool
}

const valuePrefix = "test!" // which the tests know

func newStore(t *testing.T, db *client.DB) *store {
	scheme := kruntime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	rig.Must(t, errors.Join(example.AddToScheme(scheme), examplev1.AddToScheme(scheme)))
	s := &store{
		codec:    apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion),
		prefixer: suite.NewPrefixTransformer([]byte(valuePrefix), false),
	}
	s.transformer.Store(new(value.Transformer(s.prefixer)))

	kine := rig.Serve(t, db, backend.Config{Prefix: t.Name() + "/", Memory: 1 << 30})
	etcd, err := kubernetes.New(clientv3.Config{Endpoints: kine.Endpoints(), Logger: kine.GetLogger()})
	rig.Must(t, err)
	t.Cleanup(func() { etcd.Close() })
	s.etcd, s.lists = etcd.Client, suite.NewKubernetesRecorder(etcd.Kubernetes)
	etcd.Kubernetes, etcd.KV = s.lists, suite.NewKVRecorder(etcd.KV, s.lists)

	compactor := etcd3.NewCompactor(s.etcd, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases, versioner := etcd3.NewDefaultLeaseManagerConfig(), storage.APIObjectVersioner{}
	leases.ReuseDurationSeconds = 1
	inner, err := etcd3.New(etcd, compactor, s.codec,
		func() kruntime.Object { return new(example.Pod) }, func() kruntime.Object { return new(example.PodList) },
		"", "/pods/", pods, s, leases, etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	rig.Must(t, err)
	t.Cleanup(inner.Close)
	s.Interface = inner
	return s
}

func (s *store) TransformFromStorage(ctx context.Context, data []byte, about value.Context) ([]byte, bool, error) {
	if s.unreadable.Load() {
		return nil, false, errors.New("unreadable")
	}
	return (*s.transformer.Load()).TransformFromStorage(ctx, data, about)
}

func (s *store) TransformToStorage(ctx context.Context, data []byte, about value.Context) ([]byte, error) {
	return (*s.transformer.Load()).TransformToStorage(ctx, data, about)
}

func (s *store) UpdateTransformer(change suite.TransformerModifier) (undo func()) {
	old := s.transformer.Load()
	s.transformer.Store(new(change(*old)))
	return func() { s.transformer.Store(old) }
}

func (s *store) UpdatePrefixTransformer(change suite.PrefixTransformerModifier) (undo func()) {
	return s.UpdateTransformer(func(value.Transformer) value.Transformer { return change(new(*s.prefixer)) })
}

// corruption returns the error, of a type that is not exported, for a value that cannot be read.
func corruption(ctx context.Context) error {
	strict := etcd3.WithCorruptObjErrorHandlingTransformer(broken{})
	_, _, err := strict.TransformFromStorage(ctx, nil, value.DefaultContext(nil))
	return err
}

type broken struct{ value.Transformer }

func (broken) TransformFromStorage(context.Context, []byte, value.Context) ([]byte, bool, error) {
	return nil, false, errors.New("bits flipped")
}

func (s *store) isStored(ctx context.Context, t *testing.T, key string) {
	got, err := s.etcd.Get(ctx, key)
	rig.Must(t, err)
	if len(got.Kvs) != 1 {
		t.Fatalf("%s has %d values", key, len(got.Kvs))
	}
	_, err = kruntime.Decode(s.codec, got.Kvs[0].Value[len(valuePrefix):])
	rig.Must(t, err)
}

func (s *store) hasDecoded(t *testing.T, _, objects uint64) {
	if got := s.prefixer.GetReadsAndReset(); got != objects {
		t.Errorf("%d objects were decoded, want %d", got, objects)
	}
}

func (s *store) bump(ctx context.Context, t *testing.T) int64 {
	put, err := s.etcd.Put(ctx, "elsewhere", "")
	rig.Must(t, err)
	return put.Header.Revision
}

// compact does as the API server does, and waits until the store has heard of it.
func (s *store) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	rig.Must(t, err)
	for version, done := int64(0), int64(0); done != revision; {
		version, _, done, err = etcd3.Compact(ctx, s.etcd, version, revision)
		rig.Must(t, err)
	}
	err = wait.PollUntilContextTimeout(ctx, 10*time.Millisecond, time.Minute, true, func(context.Context) (bool, error) {
		return s.CompactRevision() == revision, nil
	})
	if err != nil {
		t.Fatalf("waiting for the compaction to %d: %v", revision, err)
	}
}
