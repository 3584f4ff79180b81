// From a film's codes to a picture of the sky. frames/maps.py says what the codes mean.

const LOWEST = 2 // The codes below it are masked sky and dropped sky.

// The codes at one step of the threshold.
function codesAt(maps, step) {
  if (!maps.changes) return maps.codes
  const {pixels, steps, codes} = maps.changes
  return maps.codes.map((lowest, k) => {
    const now = lowest.slice(), changed = codes[k]
    for (let i = 0; i < pixels.length; i++) if (steps[i] <= step) now[pixels[i]] = changed[i]
    return now
  })
}

const stepOf = (film, threshold) => Math.max(film.steps.findLastIndex((step) => step <= threshold + 1e-9), 0)
const topCode = (maps) => 256 ** maps.codes[0].BYTES_PER_ELEMENT - 1
const codedValue = (maps, code) => maps.coded[0] + ((code - LOWEST) / (topCode(maps) - LOWEST)) * (maps.coded[1] - maps.coded[0])

// The colour of each code, as the four bytes of a pixel.
function coloursOf(maps) {
  if (maps.look === look.name) return maps.colours
  const {scale, palette: [red, green, blue]} = maps, [low, high] = [scale.low, scale.high].map(scale.log ? Math.log10 : Number)
  const pixel = (...channels) => channels.reduce((sum, channel, i) => sum | (channel << (8 * i)), 255 << 24)
  const shades = Array.from(red, (_, i) => pixel(red[i], green[i], blue[i])), colours = new Uint32Array(topCode(maps) + 1)
  for (let code = LOWEST; code < colours.length; code++) {
    colours[code] = shades[clamp(Math.floor(((codedValue(maps, code) - low) / (high - low || 1)) * shades.length), 0, shades.length - 1)]
  }
  colours[1] = pixel(...look.dropped.match(/\w\w/g).map((hex) => parseInt(hex, 16)))
  return Object.assign(maps, {look: look.name, colours}).colours
}

// An image of some codes, faded by a `share` into `others`, which are of the same width and depth.
function image(scratch, [, height, width], colours, codes, others, share) {
  if (scratch.width !== width || scratch.height !== height || !scratch.data) Object.assign(scratch, {width, height, data: new ImageData(width, height)})
  const pixels = new Uint32Array(scratch.data.data.buffer)
  if (!others) for (let i = 0; i < pixels.length; i++) pixels[i] = colours[codes[i]]
  else {
    for (let i = 0; i < pixels.length; i++) {
      const a = codes[i], b = others[i]
      pixels[i] = colours[a >= LOWEST && b >= LOWEST ? (a + (b - a) * share + 0.5) | 0 : share < 0.5 ? a : b]
    }
  }
  scratch.getContext("2d").putImageData(scratch.data, 0, 0)
  return scratch
}

// Drawing on a canvas that shows the `bounds` of a view.
function sketcher(canvas, width, [left, right, bottom, top]) {
  const context = blank(canvas, width, width / 2), unit = width / (right - left)
  const x = (value) => (value - left) * unit, y = (value) => ((top - value) / (top - bottom)) * (width / 2)
  return {
    context,
    line: ([xs, ys]) => trace(context, xs.length, (i) => x(xs[i]), (i) => y(ys[i])),
    place(picture, [west, east, south, north]) {
      context.save()
      context.scale(1, -1) // Its first row is the lowest.
      Object.assign(context, {globalAlpha: 1, imageSmoothingEnabled: x(east) - x(west) < 2.5 * picture.width})
      context.drawImage(picture, x(west), -y(south), x(east) - x(west), y(south) - y(north))
      context.restore()
    },
    // A round angle, and its length across the middle of the picture.
    scaleBar({centre}) {
      const perDegree = unit * (centre ? Math.PI / 180 : 1 / 90)
      const angle = [30, 20, 10, 5, 2].find((one) => one * perDegree <= width / 7) ?? 1, start = 0.015 * width, level = 0.485 * width
      trace(context, 2, (i) => start + i * angle * perDegree, () => level)
      stroke(context, look.paper, 5), stroke(context, look.ink, 2)
      Object.assign(context, {font: `${11 + look.isLarge}px ${TYPEFACE}`, fillStyle: look.paper})
      context.fillRect(start, level - 15, context.measureText(`${angle}°`).width + 2, 13)
      Object.assign(context, {fillStyle: look.ink}).fillText(`${angle}°`, start + 1, level - 4)
    },
  }
}

// Longitude and latitude in degrees, as `View.to_sky` gives them. They are NaN off the sphere.
function toSky({centre, globe}, x, y) {
  const rad = Math.PI / 180, {sin, cos, asin, atan2, sqrt} = Math
  let lon, lat
  if (centre) {
    const tilt = centre[1] * rad, r2 = x * x + y * y
    const [shrink, out] = globe ? [1, sqrt(1 - r2)] : [sqrt(1 - r2 / 4), 1 - r2 / 2]
    lat = asin(y * shrink * cos(tilt) + out * sin(tilt))
    lon = centre[0] + atan2(-x * shrink, out * cos(tilt) - y * shrink * sin(tilt)) / rad
  } else {
    const angle = (x * x) / 4 + y * y < 1 ? asin(y) : NaN
    lat = asin((2 * angle + sin(2 * angle)) / Math.PI)
    lon = (-90 * x) / cos(angle)
  }
  return [(lon + 720) % 360, lat / rad]
}
