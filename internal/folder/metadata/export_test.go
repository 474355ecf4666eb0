package metadata

const (
	HugeDirectory = hugeDirectory
	Curious       = curious
)

var Huge = huge
