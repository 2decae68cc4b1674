package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/api/diagnosis"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
)

type examination struct {
	// Committing says that a read went through consensus just now.
	Committing bool                `json:"committing"`
	Diagnosis  string              `json:"diagnosis"`
	Findings   []diagnosis.Finding `json:"findings"`
	// Releases has the release of each member's program, or "" if that is not known.
	Releases map[string]string `json:"releases,omitempty"`
}

func releasesIn(status client.Status) map[string]string {
	releases := map[string]string{status.Name: status.Version}
	for _, p := range status.Peers {
		releases[p.Name] = p.Version
	}
	return releases
}

func (e examination) print(w io.Writer) {
	fmt.Fprintln(w, cell(e.Diagnosis))
	for _, f := range e.Findings {
		fmt.Fprintf(w, "  %s:\t%s\n", cell(f.Problem), f.Remedy)
	}
	members := map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(e.Releases)) {
		release := cmp.Or(e.Releases[name], "unknown")
		members[release] = append(members[release], cell(name))
	}
	for _, release := range slices.Sorted(maps.Keys(members)) {
		fmt.Fprintf(w, "Release %s: %s\n", cell(release), strings.Join(members[release], ", "))
	}
}

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor", Short: "Say why nothing is committing, and what to do", Args: takes(0, 0),
		Long:    "Say in a sentence whether the network commits, and who is unreachable, behind or set up\ndifferently. It fails if a test read does not commit.",
		Example: "  quorate doctor --home acme",
	}
	addClientFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if _, err := homeOf(cmd).Config(); err != nil {
			return err
		}
		e := examine(cmd)
		err := show(cmd, e, e.print)
		if !e.Committing {
			return errors.Join(err, errors.New(cell(e.Diagnosis)))
		}
		return err
	}
	return cmd
}

func examine(cmd *cobra.Command) examination {
	e := examination{Findings: []diagnosis.Finding{}}
	status, err := statusOf(cmd)
	if err != nil {
		e.Diagnosis = fmt.Sprintf("No node gives its status: %v.", err)
		if dir := homeOf(cmd); dir.IsNode() {
			e.Diagnosis, e.Findings = ownNodeDown(dir, err)
		}
		return e
	}
	e.Releases = releasesIn(status)
	e.Findings = append(e.Findings, diagnosis.Skew("this machine", time.Since(status.Time), status.Name)...)
	e.Findings = append(e.Findings, diagnosis.Findings(status)...)
	e.Diagnosis = diagnosis.Sentence(status, e.Findings)
	if !status.Ready {
		return e
	}
	if err := testRead(cmd); err != nil {
		e.Diagnosis = fmt.Sprintf("A test read did not commit (%v). %s sees it so: %s", err, status.Name, e.Diagnosis)
	} else {
		e.Committing = true
	}
	return e
}

func ownNodeDown(dir home.Dir, cause error) (string, []diagnosis.Finding) {
	f := diagnosis.Finding{Problem: fmt.Sprintf("it does not answer (%v)", cause), Remedy: "read its log"}
	if pid, _ := dir.RunningPID(); pid == 0 {
		f = diagnosis.Finding{Problem: "it is not running", Remedy: "quorate start --home " + shellWord(string(dir))}
	}
	return fmt.Sprintf("The node in %s cannot commit, as %s.", dir, f.Problem), []diagnosis.Finding{f}
}

func testRead(cmd *cobra.Command) error {
	s, err := connect(cmd)
	if err != nil {
		return err
	}
	defer s.Close()
	ctx, cancel := s.call()
	defer cancel()
	_, err = s.Submit(ctx, nil)
	return err
}
