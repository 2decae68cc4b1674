package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/p2p/wan"
	"github.com/quorate-net/quorate/testnet"
)

const defaultTestnet = ".testnet"

func testnetCommand() *cobra.Command {
	cmd := parent("testnet", "Run a local network of real processes", `  quorate testnet up --detach
  quorate testnet kill node0
  quorate testnet down`,
		testnetUpCommand(), testnetStatusCommand(),
		onTestnet("down", "Stop all nodes and keep their data", "", func(cmd *cobra.Command, n *testnet.Network, _ []string) error {
			return report(cmd, n.Down(cmd.Context()), "The testnet is down. Its data is kept.")
		}),
		onNode("stop", "Stop a node cleanly", "is stopped", (*testnet.Network).Stop),
		onNode("kill", "End a node with SIGKILL", "is killed", (*testnet.Network).Kill),
		onNode("start", "Start a stopped node", "is running", (*testnet.Network).Start))
	cmd.PersistentFlags().String("dir", defaultTestnet, "the testnet's directory")
	return cmd
}

func report(cmd *cobra.Command, err error, success string) error {
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), success)
	}
	return err
}

func testnetPaths(cmd *cobra.Command) (dir, program string, err error) {
	dir, _ = cmd.Flags().GetString("dir")
	program, err = os.Executable()
	return dir, program, err
}

func onTestnet(name, short, argument string, run func(*cobra.Command, *testnet.Network, []string) error) *cobra.Command {
	use, example, args := name, "  quorate testnet "+name, 0
	if argument != "" {
		use, example, args = use+" NAME", example+" "+argument, 1
	}
	return &cobra.Command{Use: use, Short: short, Example: example, Args: takes(args, args), RunE: func(cmd *cobra.Command, args []string) error {
		dir, program, err := testnetPaths(cmd)
		if err != nil {
			return err
		}
		n, err := testnet.Open(dir, program)
		if err != nil {
			return err
		}
		return run(cmd, n, args)
	}}
}

func onNode(name, short, done string, act func(*testnet.Network, context.Context, string) error) *cobra.Command {
	return onTestnet(name, short, "node1", func(cmd *cobra.Command, n *testnet.Network, args []string) error {
		return report(cmd, act(n, cmd.Context(), args[0]), args[0]+" "+done+".")
	})
}

func testnetUpCommand() *cobra.Command {
	var o testnet.Options
	var detach bool
	var rate string
	cmd := &cobra.Command{
		Use: "up", Short: "Create or resume a testnet", Args: takes(0, 0), Example: `  quorate testnet up --nodes 7 --detach
  quorate testnet up --link-rate 10mbit --link-delay 20ms
  quorate testnet up --regions oregon,iowa,belgium --wan`,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if cmd.Flags().Changed("nodes") && o.Nodes == 0 {
				return errors.New("--nodes must be at least 1")
			}
			if cmd.Flags().Changed("link-rate") {
				o.LinkRate, err = wan.ParseRate(rate)
			}
			if err != nil {
				return fmt.Errorf("--link-rate: %w", err)
			}
			o.Dir, o.Program, err = testnetPaths(cmd)
			if err != nil {
				return err
			}
			n, err := testnet.Up(cmd.Context(), o)
			if err != nil {
				return err
			}
			if err := show(cmd, n, func(w io.Writer) { welcome(w, n, o.Dir, detach) }); err != nil || detach {
				return err
			}
			return attend(cmd.Context(), n)
		},
	}
	addJSONFlag(cmd)
	cmd.Flags().IntVar(&o.Nodes, "nodes", 0, "validators in each region (default 4)")
	cmd.Flags().StringSliceVar(&o.Regions, "regions", nil, "the regions, as in oregon,iowa,belgium")
	cmd.Flags().BoolVar(&o.WAN, "wan", false, "delay and limit the links between regions, as measured between "+strings.Join(wan.Regions, ", "))
	cmd.Flags().StringVar(&o.Protocol, "protocol", "", "one of "+protocols.Names()+" (default "+protocols.Default+", or geobft with several regions)")
	cmd.Flags().StringVar(&rate, "link-rate", "", "limit what each node sends to all the others together, as in 10mbit")
	cmd.Flags().DurationVar(&o.LinkDelay, "link-delay", 0, "delay what each node sends to the others, one way, as in 20ms")
	addOrderingFlags(cmd, &o.Instances, &o.AggregateShares)
	cmd.Flags().BoolVar(&o.Etcd, "etcd", false, "also run quorate-etcd, for etcd's clients")
	cmd.Flags().BoolVar(&detach, "detach", false, "leave the nodes running in the background")
	return cmd
}

// attend keeps testnet.json current, until a signal or until no node is left.
func attend(ctx context.Context, n *testnet.Network) error {
	for slices.ContainsFunc(n.Nodes, func(node testnet.Node) bool { return node.PID != 0 }) {
		select {
		case <-ctx.Done():
			return n.Down(context.WithoutCancel(ctx))
		case <-time.After(250 * time.Millisecond):
		}
		if err := n.Refresh(); err != nil {
			return err
		}
	}
	return nil
}

// shellWord quotes a path for pasting into a shell.
func shellWord(s string) string {
	if !strings.ContainsAny(s, " \t\n'\"\\$`&|;<>()*?[]#~!{}") {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

func welcome(w io.Writer, n *testnet.Network, dir string, detached bool) {
	fmt.Fprintf(w, "A network of %s is up in %s, and has committed a write.\n\n", plural(len(n.Nodes), "node"), dir)
	for _, node := range n.Nodes {
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s\n", node.Name, node.Region, node.API, node.Addr)
	}
	if n.Etcd != "" {
		fmt.Fprintf(w, "\nThe etcd endpoint is %s:\n  etcdctl --endpoints=%[1]s put greeting hello\n", n.Etcd)
	}
	program, homeFlag, dirFlag := shellWord(os.Args[0]), "", ""
	if byDefault, _ := filepath.Abs(string(home.Default())); byDefault != n.Client {
		homeFlag = " --home " + shellWord(filepath.Join(dir, "client"))
	}
	if dir != defaultTestnet {
		dirFlag = " --dir " + shellWord(dir)
	}
	first := n.Nodes[0]
	// The first node is the one that people try killing.
	shown := n.Nodes[min(1, len(n.Nodes)-1)]
	if token, err := shown.Token(); err == nil {
		fmt.Fprintf(w, "\nConsole, signed in:\n  %s/#token=%s\n", shown.API, url.QueryEscape(token))
	}
	fmt.Fprintf(w, "\nTry:\n  %s put greeting hello%s\n  %[1]s get greeting%[2]s\n  %[1]s status%[2]s\n", program, homeFlag)
	fmt.Fprintf(w, "  curl -H \"Authorization: Bearer $(cat %s)\" %s/v1/kv/greeting\n", shellWord(filepath.Join(dir, first.Name, home.TokenFile)), first.API)
	if len(n.Nodes) >= 4 {
		fmt.Fprintf(w, "  %s testnet kill %s%s   # writes go on without it\n", program, first.Name, dirFlag)
	}
	if detached {
		fmt.Fprintf(w, "\nStop it with:\n  %s testnet down%s\n", program, dirFlag)
	} else {
		fmt.Fprintln(w, "\nPress Ctrl-C to stop it. The data is kept.")
	}
}

func describeGateway(w io.Writer, n *testnet.Network) {
	if n.EtcdPID != 0 {
		fmt.Fprintf(w, "etcd\t-\t%d\t%s\t-\t-\trunning\n", n.EtcdPID, n.Etcd)
	} else if n.Etcd != "" {
		fmt.Fprintf(w, "etcd\t-\t-\t%s\t-\t-\tstopped\n", n.Etcd)
	}
}

func testnetStatusCommand() *cobra.Command {
	type row struct {
		testnet.Node
		Running bool           `json:"running"`
		Status  *client.Status `json:"status,omitempty"`
	}
	cmd := onTestnet("status", "Show each node's state", "", func(cmd *cobra.Command, n *testnet.Network, _ []string) error {
		rows := make([]row, len(n.Nodes))
		for i, node := range n.Nodes {
			rows[i] = row{Node: node, Running: node.PID != 0}
			if status, err := node.Status(cmd.Context()); err == nil {
				rows[i].Status = &status
			}
		}
		return show(cmd, struct {
			Client  string `json:"client"`
			Nodes   []row  `json:"nodes"`
			Etcd    string `json:"etcd,omitempty"`
			EtcdPID int    `json:"etcd_pid,omitempty"`
		}{n.Client, rows, n.Etcd, n.EtcdPID}, func(w io.Writer) {
			defer describeGateway(w, n)
			fmt.Fprintln(w, "NODE\tREGION\tPID\tAPI\tBLOCK\tPRIMARY\tSTATE")
			for _, r := range rows {
				fmt.Fprintf(w, "%s\t%s\t", r.Name, r.Region)
				switch {
				case !r.Running:
					fmt.Fprintf(w, "-\t%s\t-\t-\tstopped\n", r.API)
				case r.Status == nil:
					fmt.Fprintf(w, "%d\t%s\t-\t-\tnot answering\n", r.PID, r.API)
				default:
					fmt.Fprintf(w, "%d\t%s\t%d\t%s\t%s\n", r.PID, r.API, r.Status.Height, r.Status.Primary, readiness(*r.Status))
				}
			}
		})
	})
	addJSONFlag(cmd)
	return cmd
}
