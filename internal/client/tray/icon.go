package tray

import (
	"bytes"
	"image"
	"image/color"
	"image/png"
	"math"
)

const iconSize = 64

// A stroke is a line with round ends, from (x1, y1) to (x2, y2).
type stroke struct{ x1, y1, x2, y2, radius float64 }

// An iconDesign is a white sign on a coloured ground. Each level has its own sign, for
// people who cannot tell the colours apart.
type iconDesign struct {
	ground color.RGBA
	corner float64 // the radius of the ground's corners
	sign   []stroke
}

var iconDesigns = map[level]iconDesign{
	stable:  {color.RGBA{0x26, 0x96, 0x4b, 0xff}, 30, []stroke{{18, 33, 28, 43, 4.5}, {28, 43, 46, 22, 4.5}}},
	waiting: {color.RGBA{0xd9, 0x82, 0x00, 0xff}, 30, []stroke{{32, 15, 32, 34, 4}, {32, 34, 44, 42, 4}}},
	offline: {color.RGBA{0x77, 0x7c, 0x85, 0xff}, 30, []stroke{{18, 32, 46, 32, 4.5}}},
	failed:  {color.RGBA{0xd4, 0x1c, 0x24, 0xff}, 8, []stroke{{32, 15, 32, 35, 5}, {32, 49, 32, 49, 5.5}}},
}

// icon returns a PNG. Its pixels are opaque or clear, as systray garbles those
// between; the panel smooths the edge when it scales.
func icon(l level) []byte {
	if l == unmounted {
		l = offline
	}
	e, picture := iconDesigns[l], image.NewRGBA(image.Rect(0, 0, iconSize, iconSize))
	for y := range iconSize {
		for x := range iconSize {
			picture.SetRGBA(x, y, e.at(float64(x)+0.5, float64(y)+0.5))
		}
	}
	var out bytes.Buffer
	_ = png.Encode(&out, picture) // a buffer takes all
	return out.Bytes()
}

func (e iconDesign) at(x, y float64) color.RGBA {
	const centre, reach = iconSize / 2, iconSize/2 - 2
	beyond := func(v float64) float64 { return max(0, math.Abs(v-centre)-(reach-e.corner)) }
	if math.Hypot(beyond(x), beyond(y)) > e.corner {
		return color.RGBA{}
	}
	var white float64
	for _, s := range e.sign {
		white = max(white, min(1, s.radius+0.5-s.distance(x, y)))
	}
	mix := func(c uint8) uint8 { return c + uint8(white*float64(0xff-c)) }
	return color.RGBA{mix(e.ground.R), mix(e.ground.G), mix(e.ground.B), 0xff}
}

func (s stroke) distance(x, y float64) float64 {
	dx, dy := s.x2-s.x1, s.y2-s.y1
	along := min(1, max(0, ((x-s.x1)*dx+(y-s.y1)*dy)/max(1, dx*dx+dy*dy)))
	return math.Hypot(x-s.x1-along*dx, y-s.y1-along*dy)
}
