package sim

import "time"

type event struct {
	at time.Duration
	// id orders the events of one instant.
	id uint64
	do func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.id < other.id
}

// events is a heap with the earliest first. A large measurement holds millions, and container/heap
// would allocate for each.
type events []event

// heapArity keeps an event's children together in memory, and the heap shallow.
const heapArity = 4

func (h *events) push(e event) {
	*h = append(*h, e)
	heap, hole := *h, len(*h)-1
	for hole > 0 {
		parent := (hole - 1) / heapArity
		if !e.before(&heap[parent]) {
			break
		}
		heap[hole] = heap[parent]
		hole = parent
	}
	heap[hole] = e
}

func (h *events) pop() event {
	heap := *h
	earliest, last := heap[0], heap[len(heap)-1]
	heap[len(heap)-1] = event{}
	heap = heap[:len(heap)-1]
	*h = heap
	if len(heap) == 0 {
		return earliest
	}
	hole := 0
	for child := heap.earliestChild(hole); child >= 0 && heap[child].before(&last); child = heap.earliestChild(hole) {
		heap[hole] = heap[child]
		hole = child
	}
	heap[hole] = last
	return earliest
}

// earliestChild returns -1 for a leaf.
func (h events) earliestChild(parent int) int {
	first := parent*heapArity + 1
	if first >= len(h) {
		return -1
	}
	earliest := first
	for child := first + 1; child < min(first+heapArity, len(h)); child++ {
		if h[child].before(&h[earliest]) {
			earliest = child
		}
	}
	return earliest
}
