package node

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/restore"
)

const progressInterval = 5 * time.Second

// finishRestore audits a backup that quorate restore could only unpack, as it lacks
// this node's application.
func finishRestore(dir home.Dir, genesis *membership.Genesis, app ledger.Application, log *slog.Logger) error {
	if err := restore.Finish(dir); err != nil {
		return err
	}
	if !restore.Pending(dir) {
		return nil
	}
	var logged time.Time
	err := restore.Rebuild(dir, genesis, app, func(height, of uint64) error {
		if time.Since(logged) >= progressInterval {
			logged = time.Now()
			log.Info("auditing the restored backup", "block", height, "of", of)
		}
		return nil
	})
	if trouble := fsutil.MachineTrouble(err); trouble != nil {
		return fmt.Errorf("cannot finish the restore on this machine: %w; mend that, and start the node again", trouble)
	} else if err != nil {
		return fmt.Errorf("cannot use the restored backup: %w; restore another, or remove %s to fetch the ledger from the peers", err, restore.Unpacked(dir))
	}
	return nil
}
