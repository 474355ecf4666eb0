//go:build !linux

package tray

import (
	"context"
	"errors"
)

// Run fails, as other desktops are out of reach without cgo.
func Run(context.Context, Config) error {
	return errors.New("the tray needs a Linux desktop; " + instead)
}
