package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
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
	// headline is the diagnosis without the findings, which the text lists below it. advice follows them.
	headline, advice string
}

func releasesIn(status client.Status) map[string]string {
	releases := map[string]string{status.Name: status.Version}
	for _, p := range status.Peers {
		releases[p.Name] = p.Version
	}
	return releases
}

func (e examination) print(w io.Writer) {
	// Otherwise the headline is the command's error.
	if e.Committing {
		fmt.Fprintln(w, cell(e.headline))
	}
	for _, f := range e.Findings {
		switch {
		case !strings.Contains(e.headline, f.Problem):
			fmt.Fprintf(w, "- %s: %s\n", cell(f.Problem), f.Remedy)
		case !strings.Contains(e.headline, f.Remedy):
			fmt.Fprintf(w, "- %s\n", f.Remedy)
		}
	}
	if e.advice != "" {
		fmt.Fprintln(w, e.advice)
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
		if _, err := homeOf(cmd).Token(); errors.Is(err, fs.ErrPermission) {
			return err // without it, a node that runs would seem not to
		}
		e := examine(cmd)
		err := show(cmd, e, e.print)
		switch {
		case e.Committing:
			return err
		case wantsJSON(cmd):
			return errors.Join(err, errors.New(cell(e.Diagnosis)))
		}
		return errors.Join(err, errors.New(cell(e.headline)))
	}
	return cmd
}

func examine(cmd *cobra.Command) examination {
	e := examination{Findings: []diagnosis.Finding{}}
	status, err := statusOf(cmd)
	dir := homeOf(cmd)
	// From a stopped node's home, the peers' word would hide that.
	if dir.IsNode() && err != nil {
		return ownNodeDown(dir, err)
	} else if err != nil {
		e.Diagnosis = fmt.Sprintf("No node gives its status: %v.", err)
		e.headline = e.Diagnosis
		return e
	}
	e.Releases = releasesIn(status)
	e.Findings = append(e.Findings, diagnosis.Skew("this machine", time.Since(status.Time), status.Name)...)
	e.Findings = append(e.Findings, diagnosis.Findings(status)...)
	e.Diagnosis, e.headline = diagnosis.Sentence(status, e.Findings), diagnosis.Headline(status, e.Findings)
	if diagnosis.LacksQuorum(status) {
		e.advice = diagnosis.LostQuorum
	}
	if !status.Ready {
		return e
	}
	if err := testRead(cmd); err != nil {
		failure := fmt.Sprintf("A test read did not commit (%v). %s sees it so: ", err, status.Name)
		e.Diagnosis, e.headline = failure+e.Diagnosis, failure+e.headline
	} else {
		e.Committing = true
	}
	return e
}

// ownNodeDown also looks at the home for what would keep the node from starting.
func ownNodeDown(dir home.Dir, cause error) (e examination) {
	down := diagnosis.Finding{Problem: fmt.Sprintf("it does not answer (%v)", cause), Remedy: "read its log"}
	if pid, err := dir.RunningPID(); pid == 0 && err == nil {
		down = diagnosis.Finding{Problem: "it is not running", Remedy: "quorate start --home " + shellWord(string(dir))}
	}
	for _, t := range dir.Troubles(true) {
		e.Findings = append(e.Findings, diagnosis.OfTrouble("it", t))
	}
	e.Findings = append(e.Findings, down)
	problems := make([]string, len(e.Findings))
	for i, f := range e.Findings {
		problems[i] = f.Problem
	}
	e.Diagnosis = fmt.Sprintf("The node in %s cannot commit, as %s.", dir, strings.Join(problems, "; "))
	e.headline = e.Diagnosis
	return e
}

func testRead(cmd *cobra.Command) error {
	s, err := connect(cmd)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.testRead()
}

// testRead orders an empty transaction.
func (s *session) testRead() error {
	ctx, cancel := s.call()
	defer cancel()
	_, err := s.Submit(ctx, nil)
	return err
}
