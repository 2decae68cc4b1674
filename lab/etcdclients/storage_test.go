package etcdclients

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"go.uber.org/zap"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/apiserver/pkg/util/feature"
	gates "k8s.io/component-base/featuregate/testing"
	"k8s.io/utils/clock"
)

// podStore is Kubernetes' own store of pods, on a fresh network. It has the hooks that the storage tests ask for.
type podStore struct {
	storage.Interface
	client *kubernetes.Client
	codec  runtime.Codec
	calls  *suite.KVRecorder
	lists  *suite.KubernetesRecorder
	plain  *suite.PrefixTransformer
	*swappable
}

// swappable lets a test change how values are stored.
type swappable struct {
	current atomic.Pointer[value.Transformer]
}

func (s *swappable) TransformFromStorage(ctx context.Context, data []byte, about value.Context) ([]byte, bool, error) {
	return (*s.current.Load()).TransformFromStorage(ctx, data, about)
}

func (s *swappable) TransformToStorage(ctx context.Context, data []byte, about value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, about)
}

func (s *swappable) swap(to value.Transformer) (undo func()) {
	before := s.current.Swap(&to)
	return func() { s.current.Store(before) }
}

const storedPrefix = "test!"

func newPodStore(t *testing.T) *podStore {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	must(t, errors.Join(example.AddToScheme(scheme), examplev1.AddToScheme(scheme)))
	endpoint := newNetwork(t).Etcd
	client, err := kubernetes.New(clientv3.Config{Endpoints: []string{endpoint}, Logger: zap.NewNop()})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })

	s := &podStore{
		client: client, codec: apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion),
		calls: suite.NewKVRecorder(client.KV), lists: suite.NewKubernetesRecorder(client.Kubernetes),
		plain: suite.NewPrefixTransformer([]byte(storedPrefix), false), swappable: new(swappable),
	}
	client.KV, client.Kubernetes = s.calls, s.lists
	s.swap(s.plain)
	// It has a client of its own, so that its reads are not counted.
	compactor := etcd3.NewCompactor(connect(t, endpoint), 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	leases, versioner := etcd3.NewDefaultLeaseManagerConfig(), storage.APIObjectVersioner{}
	leases.ReuseDurationSeconds = 1
	pods := etcd3.New(client, compactor, s.codec, func() runtime.Object { return new(example.Pod) }, func() runtime.Object { return new(example.PodList) },
		"", "/pods", schema.GroupResource{Resource: "pods"}, s.swappable, leases, etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	t.Cleanup(pods.Close)
	s.Interface = pods
	return s
}

func (s *podStore) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) (undo func()) {
	return s.swap(modify(new(*s.plain)))
}

type unreadable struct{ value.Transformer }

func (unreadable) TransformFromStorage(context.Context, []byte, value.Context) ([]byte, bool, error) {
	return nil, true, errors.New("bits flipped")
}

func (s *podStore) CorruptTransformer() (undo func()) {
	return s.swap(etcd3.WithCorruptObjErrorHandlingTransformer(unreadable{s.plain}))
}

func (s *podStore) raiseRevision(ctx context.Context, t *testing.T) {
	_, err := s.client.Put(ctx, "elsewhere", "")
	must(t, err)
}

// compact does so as kube-apiserver does, and waits until the store has heard of it.
func (s *podStore) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	must(t, err)
	var compactions int64
	await(t, func() error {
		var reached int64
		compactions, _, reached, err = etcd3.Compact(ctx, s.client.Client, compactions, revision)
		must(t, err)
		if reached != revision {
			return errors.New("another compaction came first")
		}
		return nil
	})
	await(t, func() error {
		if s.CompactRevision() != revision {
			return errors.New("the store has not seen the compaction")
		}
		return nil
	})
}

func (s *podStore) checkStored(ctx context.Context, t *testing.T, key string) {
	got, err := s.client.KV.Get(ctx, key)
	must(t, err)
	if got.Count != 1 {
		t.Fatalf("%s is not stored", key)
	}
	stored, err := runtime.Decode(s.codec, got.Kvs[0].Value[len(storedPrefix):])
	must(t, err)
	if version := stored.(*example.Pod).ResourceVersion; version != "" {
		t.Errorf("%s is stored with the resource version %s", key, version)
	}
}

// checkCalls relies on Kubernetes doubling the size of each further page.
func (s *podStore) checkCalls(t *testing.T, pageSize, objects uint64) {
	pages := uint64(1)
	for covered := uint64(1); pageSize > 0 && covered < objects; pages++ {
		pageSize *= 2
		covered += pageSize
	}
	if decoded, calls := s.plain.GetReadsAndReset(), s.calls.GetReadsAndReset(); decoded != objects || calls != pages {
		t.Errorf("%d objects came in %d pages, want %d in %d", decoded, calls, objects, pages)
	}
}

func (s *podStore) keys(ctx context.Context) (keys []string, err error) {
	got, err := s.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	for _, kv := range got.Kvs {
		keys = append(keys, string(kv.Key))
	}
	return keys, nil
}

type storageTest func(context.Context, *testing.T, *podStore)

func plainly[Store any](run func(context.Context, *testing.T, Store)) storageTest {
	return func(ctx context.Context, t *testing.T, s *podStore) { run(ctx, t, storage.Interface(s).(Store)) }
}

// storageTests has all that the package exports for a store without a watch cache. The manual lists the rest.
var storageTests = map[string]storageTest{
	"Create": func(ctx context.Context, t *testing.T, s *podStore) { suite.RunTestCreate(ctx, t, s, s.checkStored) },
	"GuaranteedUpdate": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestGuaranteedUpdate(ctx, t, s, s.checkStored)
	},
	"List": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestList(ctx, t, s, s.compact, false, s.lists)
	},
	"GetListNonRecursive": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestGetListNonRecursive(ctx, t, s.raiseRevision, s)
	},
	"ListContinuation": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestListContinuation(ctx, t, s, s.checkCalls)
	},
	"ListPaginationRareObject": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestListPaginationRareObject(ctx, t, s, s.checkCalls)
	},
	"ListContinuationWithFilter": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestListContinuationWithFilter(ctx, t, s, s.checkCalls)
	},
	"ListInconsistentContinuation": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestListInconsistentContinuation(ctx, t, s, s.compact)
	},
	"CompactRevision": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestCompactRevision(ctx, t, s, s.raiseRevision, s.compact)
	},
	"WatchFromZero": func(ctx context.Context, t *testing.T, s *podStore) { suite.RunTestWatchFromZero(ctx, t, s, s.compact) },
	"ProgressNotify": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunOptionalTestProgressNotify(ctx, t, s, s.raiseRevision)
	},
	"WatchDispatchBookmarkEvents": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, t, s, false)
	},
	"ConsistentList": func(ctx context.Context, t *testing.T, s *podStore) {
		suite.RunTestConsistentList(ctx, t, s, s.raiseRevision, false, true, false)
	},
	"Stats": func(ctx context.Context, t *testing.T, s *podStore) {
		s.SetKeysFunc(s.keys)
		suite.RunTestStats(ctx, t, s, s.codec, s.plain, true)
	},

	"CreateWithTTL":                              plainly(suite.RunTestCreateWithTTL),
	"CreateWithKeyExist":                         plainly(suite.RunTestCreateWithKeyExist),
	"Get":                                        plainly(suite.RunTestGet),
	"UnconditionalDelete":                        plainly(suite.RunTestUnconditionalDelete),
	"ConditionalDelete":                          plainly(suite.RunTestConditionalDelete),
	"DeleteWithSuggestion":                       plainly(suite.RunTestDeleteWithSuggestion),
	"DeleteWithSuggestionAndConflict":            plainly(suite.RunTestDeleteWithSuggestionAndConflict),
	"DeleteWithConflict":                         plainly(suite.RunTestDeleteWithConflict),
	"DeleteWithSuggestionOfDeletedObject":        plainly(suite.RunTestDeleteWithSuggestionOfDeletedObject),
	"ValidateDeletionWithSuggestion":             plainly(suite.RunTestValidateDeletionWithSuggestion),
	"ValidateDeletionWithOnlySuggestionValid":    plainly(suite.RunTestValidateDeletionWithOnlySuggestionValid),
	"PreconditionalDeleteWithSuggestion":         plainly(suite.RunTestPreconditionalDeleteWithSuggestion),
	"PreconditionalDeleteWithOnlySuggestionPass": plainly(suite.RunTestPreconditionalDeleteWithOnlySuggestionPass),
	"GetListRecursivePrefix":                     plainly(suite.RunTestGetListRecursivePrefix),
	"ListResourceVersionMatch":                   plainly(suite.RunTestListResourceVersionMatch),
	"GuaranteedUpdateWithTTL":                    plainly(suite.RunTestGuaranteedUpdateWithTTL),
	"GuaranteedUpdateChecksStoredData":           plainly(suite.RunTestGuaranteedUpdateChecksStoredData),
	"GuaranteedUpdateWithConflict":               plainly(suite.RunTestGuaranteedUpdateWithConflict),
	"GuaranteedUpdateWithSuggestionAndConflict":  plainly(suite.RunTestGuaranteedUpdateWithSuggestionAndConflict),
	"TransformationFailure":                      plainly(suite.RunTestTransformationFailure),
	"ListPaging":                                 plainly(suite.RunTestListPaging),
	"NamespaceScopedList":                        plainly(suite.RunTestNamespaceScopedList),
	"Watch":                                      plainly(suite.RunTestWatch),
	"DeleteTriggerWatch":                         plainly(suite.RunTestDeleteTriggerWatch),
	"WatchFromNonZero":                           plainly(suite.RunTestWatchFromNonZero),
	"DelayedWatchDelivery":                       plainly(suite.RunTestDelayedWatchDelivery),
	"WatchError":                                 plainly(suite.RunTestWatchError),
	"WatchWithUnsafeDelete":                      plainly(suite.RunTestWatchWithUnsafeDelete),
	"WatchContextCancel":                         plainly(suite.RunTestWatchContextCancel),
	"WatcherTimeout":                             plainly(suite.RunTestWatcherTimeout),
	"WatchDeleteEventObjectHaveLatestRV":         plainly(suite.RunTestWatchDeleteEventObjectHaveLatestRV),
	"WatchInitializationSignal":                  plainly(suite.RunTestWatchInitializationSignal),
	"ClusterScopedWatch":                         plainly(suite.RunTestClusterScopedWatch),
	"NamespaceScopedWatch":                       plainly(suite.RunTestNamespaceScopedWatch),
	"SendInitialEventsBackwardCompatibility":     plainly(suite.RunSendInitialEventsBackwardCompatibility),
	"WatchSemantics":                             plainly(suite.RunWatchSemantics),
	"WatchSemanticInitialEventsExtended":         plainly(suite.RunWatchSemanticInitialEventsExtended),
	"WatchListMatchSingle":                       plainly(suite.RunWatchListMatchSingle),
	"WatchErrorIsBlockingFurtherEvents":          plainly(suite.RunWatchErrorIsBlockingFurtherEvents),
}

func TestKubernetesStorage(t *testing.T) {
	gates.SetFeatureGateDuringTest(t, feature.DefaultFeatureGate, features.AllowUnsafeMalformedObjectDeletion, true)
	for name, run := range storageTests {
		// They take turns, as some set feature gates, and some have objects that expire.
		t.Run(name, func(t *testing.T) { run(context.Background(), t, newPodStore(t)) })
	}
}
