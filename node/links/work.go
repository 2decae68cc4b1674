package links

import "time"

const (
	// workMemory is about how long a slow turn is remembered.
	workMemory = 2 * time.Second
	// A member counts as fully loaded when it works for a third of the time. Requests queue
	// well before it works all the time, and it may share its cores.
	loadFactor = 3
)

// work follows what this member's own turns take.
type work struct {
	// The sums of the turns' seconds and of their squares. The ratio weighs each turn by its
	// length, so that many idle ones do not hide the few with an fsync.
	seconds, squares float64
	// effort is the work since the last observation.
	effort time.Duration
}

// Worked counts one turn of the replica's loop. Effort is all the work since the turn before,
// on any core.
func (m *Monitor) Worked(turn, effort time.Duration) {
	m.work.seconds += turn.Seconds()
	m.work.squares += turn.Seconds() * turn.Seconds()
	m.work.effort += effort
}

// Turn is how long this member takes to act on a message.
func (m *Monitor) Turn() time.Duration { return m.work.turn() }

func (w *work) turn() time.Duration {
	if w.seconds == 0 {
		return 0
	}
	return time.Duration(w.squares / w.seconds * float64(time.Second))
}

// observe returns how much of the elapsed time the load accounts for.
func (w *work) observe(elapsed time.Duration) time.Duration {
	kept := float64(workMemory) / float64(workMemory+elapsed)
	w.seconds *= kept
	w.squares *= kept

	loaded := min(loadFactor*w.effort, elapsed)
	w.effort = min(w.effort-loaded/loadFactor, ReportInterval/loadFactor)
	return loaded
}
