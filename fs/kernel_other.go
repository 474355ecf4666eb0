//go:build !linux

package fs

import (
	"context"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/faustfs/faustfs/internal/folder/inodes"
)

const canSkipOpendir = 0

func tune(options *fuse.MountOptions, readOnly bool) {
	if readOnly {
		options.Options = append(options.Options, "ro")
	}
}

// toldToStop takes any interrupt at its word, as there is no way to ask which signal it was.
func toldToStop(uint32) bool { return true }

func readerGivesUp(_ uint32, _ inodes.Number, interrupted bool) bool { return interrupted }

func inGroup(_, _ uint32) bool { return false }

func lineageOf(uint32) []uint32 { return nil }

const canReplay = false

func replay(context.Context, *replayAnswers, []replayStep) {}
