package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sgtdb/sgt/internal/link"
	"github.com/sgtdb/sgt/internal/link/certs"
	"github.com/sgtdb/sgt/internal/text"
)

func certsCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "certs",
		Short: "Make certificates for mutual TLS",
		Long: `Make certificates for mutual TLS. The first call also makes the authority.

Each certificate gets a folder, DIR/NAME, to copy to its holder and pass as --tls.
DIR/ca.key signs them all: keep it away from the cluster.`,
		Example: "  sgt certs node c1 --host 127.0.0.1\n  sgt certs client app\n  sgt certs admin ops",
	},
		issueCommand(link.NodeRole, "Make a node's certificate", "c1 --host localhost,127.0.0.1"),
		issueCommand(link.ClientRole, "Make a certificate that can read and write keys", "app"),
		issueCommand(link.AdminRole, "Make a certificate that can also change the membership", "ops"),
	)
}

func issueCommand(role link.Role, short, example string) *cobra.Command {
	request, days := certs.Request{Role: role}, 5*365
	cmd := &cobra.Command{Use: string(role) + " NAME", Short: short, Example: "  sgt certs " + string(role) + " " + example, Args: arguments(1, 1)}
	dir := cmd.Flags().String("dir", "certs", "the authority's folder")
	cmd.Flags().Var((*count)(&days), "days", "how long the certificate is valid")
	if role == link.NodeRole {
		cmd.Flags().StringSliceVar(&request.Hosts, "host", nil, "the names or IP addresses at which the node is reached")
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if days > certs.AuthorityDays {
			return misuse(cmd, fmt.Errorf("%d days is longer than an authority lasts", days))
		}
		request.Name, request.Life = args[0], time.Duration(days)*24*time.Hour
		folder, err := certs.Issue(*dir, request)
		if err == nil {
			fmt.Println(text.Printable(folder))
		}
		return err
	}
	return cmd
}
