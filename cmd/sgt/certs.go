package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/text"
)

func certsCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "certs",
		Short: "Make, renew and revoke certificates for mutual TLS",
		Long: `Make, renew and revoke certificates for mutual TLS. The first call also makes the authority.

Each certificate gets a folder, DIR/NAME, to copy to its holder and pass as --tls.
A running node takes up new files by itself. The folders that changed are printed.
DIR/ca.key signs them all: keep it away from the cluster.`,
		Example: "  sgt certs cluster 10.77.0.1 10.77.0.2 10.77.0.3\n  sgt certs client app\n  sgt certs renew",
	},
		clusterCertsCommand(),
		issueCommand(link.NodeRole, "Make a node's certificate", "c1 --host localhost,127.0.0.1"),
		issueCommand(link.TenantRole, "Make a certificate for the keys under some prefixes", "shop --write shop/ --read prices/"),
		issueCommand(link.ClientRole, "Make a certificate that can read and write all keys", "app"),
		issueCommand(link.AdminRole, "Make a certificate that can also change the membership", "ops"),
		renewCommand(),
		revokeCommand(),
		authorityCommand(),
	)
}

func clusterCertsCommand() *cobra.Command {
	return signing(&cobra.Command{
		Use:   "cluster HOST...",
		Short: "Make all certificates for a cluster on these hosts",
		Long: `Make a node's certificate for each host, in a folder named after it, and two more
in the folders client and admin. Those that exist are kept, so this also adds a host.`,
		Example: "  sgt certs cluster 10.77.0.1 10.77.0.2 10.77.0.3",
		Args:    arguments(1, math.MaxInt),
	}, func(dir string, hosts []string, life time.Duration) ([]string, error) {
		made, kept, err := certs.IssueCluster(dir, splitAddrs(strings.Join(hosts, " ")), life)
		for _, folder := range kept {
			fmt.Fprintf(os.Stderr, "%s exists, and was kept\n", text.Printable(folder))
		}
		return made, err
	})
}

func issueCommand(role link.Role, short, example string) *cobra.Command {
	request := certs.Request{Role: role}
	cmd := &cobra.Command{Use: string(role) + " NAME", Short: short, Example: "  sgt certs " + string(role) + " " + example, Args: arguments(1, 1)}
	switch role {
	case link.NodeRole:
		cmd.Flags().StringSliceVar(&request.Hosts, "host", nil, "the names or IP addresses at which the node is reached")
	case link.TenantRole:
		cmd.Flags().Var((*prefixes)(&request.Read), "read", "it may read the keys that begin so; may be repeated")
		cmd.Flags().Var((*prefixes)(&request.Write), "write", "it may read and write the keys that begin so; may be repeated")
	}
	return signing(cmd, func(dir string, names []string, life time.Duration) ([]string, error) {
		request.Name, request.Life = names[0], life
		folder, err := certs.Issue(dir, request)
		if err != nil {
			return nil, err
		}
		return []string{folder}, nil
	})
}

// prefixes is a flag that may be repeated. A comma is part of a prefix.
type prefixes [][]byte

func (p *prefixes) Type() string   { return "PREFIX" }
func (p *prefixes) String() string { return string(bytes.Join(*p, []byte(" "))) }

func (p *prefixes) Set(prefix string) error {
	if prefix == "" { // as from a variable that is not set
		fmt.Fprintln(os.Stderr, "warning: the empty prefix stands for all keys")
	}
	*p = append(*p, []byte(prefix))
	return nil
}

func renewCommand() *cobra.Command {
	return signing(&cobra.Command{
		Use:     "renew [NAME...]",
		Short:   "Replace all certificates and their keys, or those named",
		Example: "  sgt certs renew\n  sgt certs renew client --days 90",
	}, certs.Renew)
}

func revokeCommand() *cobra.Command {
	return changingFolders(&cobra.Command{
		Use:   "revoke NAME...",
		Short: "Shut holders out",
		Long: `Shut holders out, with all certificates that they have had. This writes ca.crl to the
nodes' folders, and to all folders if a node is revoked. Copy it to those holders.
A node then ends the revoked holders' connections within a second.`,
		Example: "  sgt certs revoke app",
		Args:    arguments(1, math.MaxInt),
	}, func(dir string, names []string) ([]string, error) {
		folders, warnings, err := certs.Revoke(dir, names)
		for _, warning := range warnings {
			fmt.Fprintln(os.Stderr, "warning:", text.Printable(warning))
		}
		return folders, err
	})
}

func authorityCommand() *cobra.Command {
	step := func(use, short string, change func(dir string) ([]string, error)) *cobra.Command {
		cmd := &cobra.Command{Use: use, Short: short, Example: "  sgt certs authority " + use, Args: arguments(0, 0)}
		return changingFolders(cmd, func(dir string, _ []string) ([]string, error) { return change(dir) })
	}
	return group(&cobra.Command{
		Use:   "authority",
		Short: "Replace the authority while the cluster serves",
		Long: `Replace the authority while the cluster serves, in the three steps of the example.
After each step, copy the folders to all of their holders before you take the next.`,
		Example: "  sgt certs authority add\n  sgt certs renew\n  sgt certs authority drop-old",
	},
		step("add", "Make a new authority, and trust it beside the old one", certs.AddAuthority),
		step("drop-old", "Trust only the newest authority", certs.DropOldAuthorities),
	)
}

// signing is changingFolders for a command that makes certificates.
func signing(cmd *cobra.Command, sign func(dir string, args []string, life time.Duration) ([]string, error)) *cobra.Command {
	days := 5 * 365
	cmd.Flags().Var((*count)(&days), "days", "how long a certificate is valid")
	return changingFolders(cmd, func(dir string, args []string) ([]string, error) {
		if days > certs.AuthorityDays {
			return nil, misuse(cmd, fmt.Errorf("%d days is longer than an authority lasts", days))
		}
		return sign(dir, args, time.Duration(days)*24*time.Hour)
	})
}

// changingFolders makes cmd run change on the authority's folder, and print the
// holders' folders that it returns.
func changingFolders(cmd *cobra.Command, change func(dir string, args []string) ([]string, error)) *cobra.Command {
	dir := cmd.Flags().String("dir", "certs", "the authority's folder")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		folders, err := change(*dir, args)
		for _, folder := range folders {
			fmt.Println(text.Printable(folder))
		}
		return err
	}
	return cmd
}
