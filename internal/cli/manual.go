package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manualCommand prints one page for the whole program, from the texts of --help.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manual",
		Short:  `Print the manual page; "man -l -" shows it`,
		Args:   Args(),
		Hidden: true,
		RunE: func(c *cobra.Command, _ []string) error {
			_, err := io.WriteString(c.OutOrStdout(), manual(c.Root()))
			return err
		},
	}
}

// A page is a manual page in roff.
type page struct{ strings.Builder }

func manual(root *cobra.Command) string {
	var p page
	name := root.Name()
	fmt.Fprintf(&p, ".TH %s 1 \"\" \"faustfs %s\"\n.nh\n.ad l\n", strings.ToUpper(name), root.Version)
	p.line(".SH NAME", name+" - "+root.Short)
	p.line(".SH SYNOPSIS", name+" COMMAND [ARGUMENT...] [flags]")
	p.line(".SH DESCRIPTION")
	p.describe(root)
	p.line(".SH COMMANDS")
	p.commands(root)
	p.line(".SH SEE ALSO", "faustfs(1), faustd(1), and the guides in /usr/share/doc/faustfs.")
	return p.String()
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "~", `\(ti`, "^", `\(ha`)

// line writes a request, and then lines that roff takes as nothing but text.
func (p *page) line(request string, texts ...string) {
	fmt.Fprintln(p, request)
	for _, text := range texts {
		fmt.Fprint(p, `\&`)
		for _, c := range roffEscapes.Replace(text) {
			if c > '~' {
				fmt.Fprintf(p, `\[u%04X]`, c)
			} else {
				fmt.Fprint(p, string(c))
			}
		}
		fmt.Fprintln(p)
	}
}

func (p *page) commands(parent *cobra.Command) {
	for _, c := range parent.Commands() {
		if !c.IsAvailableCommand() {
			continue
		}
		p.line(".SS", strings.TrimSuffix(c.UseLine(), " [flags]"))
		p.describe(c)
		if c.Name() != "completion" { // whose subcommands explain each shell at length
			p.commands(c)
		}
	}
}

func (p *page) describe(c *cobra.Command) {
	text := cmp.Or(c.Long, c.Short+".")
	for paragraph := range strings.SplitSeq(strings.Trim(text+"\n\n"+c.Example, "\n"), "\n\n") {
		p.line(".PP")
		lines := strings.Split(paragraph, "\n")
		if strings.Contains("\n"+paragraph, "\n ") { // laid out by hand
			p.line(".nf", lines...)
			p.line(".fi")
		} else {
			p.line(".fi", lines...)
		}
	}
	c.LocalFlags().VisitAll(p.flag)
}

func (p *page) flag(f *pflag.Flag) {
	if f.Hidden || f.Name == "help" {
		return
	}
	value, usage := pflag.UnquoteUsage(f)
	form := strings.TrimSpace("--" + f.Name + " " + value)
	if f.Shorthand != "" {
		form = "-" + f.Shorthand + ", " + form
	}
	switch f.DefValue {
	case "", "false", "0", "0s", "0 B", "[]":
	default:
		usage += " (default: " + f.DefValue + ")"
	}
	p.line(".TP\n.B", form, usage)
}
