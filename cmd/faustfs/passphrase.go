package main

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"

	"github.com/faustfs/faustfs/internal/cli"
	"github.com/faustfs/faustfs/internal/client/keyring"
	"github.com/faustfs/faustfs/internal/fault"
)

// askPassphrase asks at most once.
func (a *app) askPassphrase() (_ []byte, err error) {
	file := cmp.Or(a.passphraseFile, os.Getenv("FAUSTFS_PASSPHRASE_FILE"))
	switch {
	case a.passphrase != nil:
	case isDaemon(): // from its parent
		a.passphrase, err = io.ReadAll(io.LimitReader(os.Stdin, maxPassphrase))
	case file != "":
		a.passphrase, err = readPassphrase(file)
	default:
		a.passphrase, err = prompt("Passphrase of this device: ")
	}
	return a.passphrase, err
}

const maxPassphrase = 4096

var standardInput = bufio.NewReaderSize(os.Stdin, maxPassphrase)

// readPassphrase returns the first line of a file, or the next of standard input,
// as UTF-8 and without what editors put around it.
func readPassphrase(path string) (line []byte, err error) {
	if path == "-" {
		line, err = standardInput.ReadSlice('\n')
	} else if f, opening := os.Open(path); opening != nil {
		err = opening
	} else {
		defer f.Close()
		line, err = bufio.NewReaderSize(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), maxPassphrase).ReadSlice('\n')
	}
	line, _, _ = bytes.Cut(bytes.TrimPrefix(bytes.TrimSuffix(line, []byte("\n")), []byte("\ufeff")), []byte("\r"))
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return nil, fmt.Errorf("the first line of %s has over %d bytes, which is too long for a passphrase; check which file you meant", path, maxPassphrase)
	case err != nil && !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("cannot read the passphrase: %w; name a file that holds it", err)
	case !utf8.Valid(line):
		return nil, fmt.Errorf("the passphrase in %s is not UTF-8; save the file in that encoding", path)
	case len(normalize(line)) == 0:
		return nil, fmt.Errorf("the first line of %s is empty; put the passphrase there", path)
	}
	return normalize(line), nil
}

// normalize makes a passphrase the same however it was typed or saved.
func normalize(passphrase []byte) []byte { return norm.NFC.Append(nil, bytes.TrimSpace(passphrase)...) }

func prompt(question string) ([]byte, error) {
	terminal, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return nil, keyring.ErrLocked
	}
	defer terminal.Close()
	fmt.Fprint(terminal, question)
	defer fmt.Fprintln(terminal)
	typed, err := term.ReadPassword(int(terminal.Fd()))
	return normalize(typed), err
}

func (a *app) passphraseCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "passphrase",
		Short: "Lock this device's key with a passphrase, change it, or remove it",
		Long: "Lock this device's key with a passphrase, change it, or remove it. The key protects all volumes in this home.\n" +
			"Nobody can recover a forgotten passphrase: the device then has to join afresh, and loses its unpublished work.",
		Args: cli.Args(),
	}
	remove := c.Flags().Bool("remove", false, "store the key unlocked")
	file := c.Flags().String("new-passphrase-file", "", "read the new passphrase from `FILE`, or - for standard input")
	c.MarkFlagsMutuallyExclusive("remove", "new-passphrase-file")
	c.RunE = func(*cobra.Command, []string) error {
		h, err := a.home()
		if err != nil {
			return err
		}
		if !h.Key().Locked() { // there is no old one for the flag to mean
			*file = cmp.Or(*file, a.passphraseFile)
		}
		key, err := h.Unlock(a.askPassphrase)
		var next []byte
		if err == nil && !*remove {
			next, err = newPassphrase(*file)
		}
		if err == nil {
			err = h.Key().Store(key, next)
		}
		if err == nil && *remove {
			cli.Say("This device's key is no longer locked.")
		} else if err == nil {
			cli.Say("This device's key is locked. Mounting now needs the passphrase; commands on a mounted volume do not.")
		}
		return err
	}
	return c
}

func newPassphrase(file string) ([]byte, error) {
	if file != "" {
		return readPassphrase(file)
	}
	first, err := prompt("New passphrase: ")
	if errors.Is(err, keyring.ErrLocked) {
		return nil, fault.New(fault.Usage, "there is no terminal to ask on; give the passphrase with --new-passphrase-file")
	} else if err != nil {
		return nil, err
	}
	if len(first) == 0 {
		return nil, errors.New("the passphrase is empty; type one, or use --remove")
	}
	if second, err := prompt("Once more: "); err != nil || !bytes.Equal(first, second) {
		return nil, cmp.Or(err, errors.New("the two differ, so nothing was changed; try again"))
	}
	return first, nil
}
