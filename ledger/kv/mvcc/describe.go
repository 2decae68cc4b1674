package mvcc

import (
	"fmt"

	"github.com/quorate-net/quorate/ledger"
)

// Describe says in lines of text what a transaction asks for. It returns nil for one that is not of this package.
func Describe(data []byte) []string {
	if !Owns(data) {
		return nil
	}
	if data[0] == tagTxn {
		txn, err := decodeTxn(data)
		if err != nil {
			return nil
		}
		return txn.describe("")
	}
	c, err := decodeCommand(data)
	switch {
	case err != nil:
		return nil
	case c.Verb == Compact:
		return []string{fmt.Sprint("compact to revision ", c.Number)}
	case c.Verb > Inspect:
		return []string{"look at the leases"}
	}
	verbs := [...]string{Grant: "grant", Renew: "renew", Revoke: "revoke", Inspect: "look at"}
	return []string{fmt.Sprintf("%s lease %x", verbs[c.Verb], c.Lease)}
}

func (t *Txn) describe(lead string) (lines []string) {
	for _, c := range t.If {
		lines = append(lines, fmt.Sprintf("%sif %s", lead, describeSpan(c.Span)))
	}
	for _, succeeded := range []bool{true, false} {
		branchLead := lead
		if !succeeded {
			branchLead += "else "
		} else if len(t.If) > 0 {
			branchLead += "then "
		}
		for _, op := range t.Branch(succeeded) {
			lines = append(lines, op.describe(branchLead)...)
		}
	}
	return lines
}

func (op Op) describe(lead string) []string {
	switch {
	case op.Txn != nil:
		return op.Txn.describe(lead)
	case op.Range != nil:
		return []string{lead + "get " + describeSpan(op.Range.Span)}
	case op.Delete != nil:
		return []string{lead + "delete " + describeSpan(op.Delete.Span)}
	}
	return []string{fmt.Sprintf("%sput %q %.200q", lead, op.Put.Key, op.Put.Value)}
}

func describeSpan(keys ledger.Span) string {
	switch {
	case keys.IsKey():
		return fmt.Sprintf("%q", keys.Start)
	case keys.End == "":
		return fmt.Sprintf("%q and all later keys", keys.Start)
	}
	return fmt.Sprintf("%q up to %q", keys.Start, keys.End)
}
