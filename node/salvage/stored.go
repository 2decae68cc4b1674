package salvage

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
)

// Stored is a stopped node's ledger, open for reading, and the genesis that it belongs to.
type Stored struct {
	*disk.Store
	Genesis *membership.Genesis
}

// OpenLedger fails with disk.ErrLocked while the node runs.
func OpenLedger(dir home.Dir) (*Stored, error) {
	exists, err := disk.Exists(dir.Path(home.LedgerDir))
	if err != nil {
		return nil, err
	}
	if !exists {
		return nil, fmt.Errorf("%s has no ledger; pass --home with the home of a node that has run, or restore a backup there", dir)
	}
	given, err := dir.Genesis()
	if err != nil {
		return nil, err
	}
	db, err := disk.OpenReadOnly(dir.Path(home.LedgerDir))
	if err != nil {
		return nil, err
	}
	genesis, err := GenesisOf(db, given)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Stored{db, genesis}, nil
}
