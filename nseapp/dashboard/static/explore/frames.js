// The frames that have arrived. nseapp/frames makes them, and its packing.py has their format.

const ARRAYS = {uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array, float64: Float64Array}
const MOST_SPANS = 1000 // Of needlets that only a drag of the ℓ range shows.
const clamp = (value, low, high) => Math.min(Math.max(value, low), high)

// An array of several dimensions becomes a list of flat rows, which has the `shape`.
async function unpack(data) {
  const stream = new Blob([data]).stream().pipeThrough(new DecompressionStream("deflate"))
  const buffer = await new Response(stream).arrayBuffer()
  const start = 4 + new DataView(buffer).getUint32(0, true)
  const arrayOf = ({dtype, shape, offset}) => {
    const flat = new ARRAYS[dtype](buffer, start + offset, shape.reduce((a, b) => a * b, 1))
    if (dtype.startsWith("uint")) for (let i = 1; i < flat.length; i++) flat[i] += flat[i - 1]
    const size = flat.length / shape[0]
    if (shape.length === 1) return flat
    return Object.assign(Array.from({length: shape[0]}, (_, i) => flat.subarray(i * size, (i + 1) * size)), {shape})
  }
  const header = new TextDecoder().decode(new Uint8Array(buffer, 4, start - 4))
  return JSON.parse(header, (_, item) => (item?.array?.dtype ? arrayOf(item.array) : item))
}

// The axes, the ground and the latest film stay until others come, so that the page is never blank.
const shelf = {subject: "", sight: "", needlets: new Map(), windows: new Map(), cells: new Map(), films: []}

function turnShelf({subject, sight, bands}) {
  if (subject !== shelf.subject) Object.assign(shelf, {windows: new Map(), cells: new Map(), sketch: null, table: null})
  if (subject !== shelf.subject || sight !== shelf.sight) Object.assign(shelf, {films: [], isLatestStale: true})
  Object.assign(shelf, {subject, sight})
  const listed = new Set(bands.map(String))
  const others = [...shelf.needlets].filter(([, {band}]) => !listed.has(String(band)))
  for (const [key] of others.slice(0, -MOST_SPANS)) shelf.needlets.delete(key)
}

const putLast = (map, key, value) => (map.delete(key), map.set(key, value))
const viewName = (ground) => (ground?.view.globe ? "globe" : JSON.stringify(ground?.view))

function shelve({subject, sight, is_sketch, needlets, axes, windows, cell, ground, film}) {
  for (const one of needlets) putLast(shelf.needlets, `${one.family} ${one.band} ${one.opening}`, one)
  if (subject !== shelf.subject) return
  if (axes && shelf.axes?.subject !== subject) shelf.axes = {...axes, subject}
  if ((windows ??= cell?.windows)) shelf.windows.set(String(windows.openings), windows), (shelf.table = null)
  if (cell && is_sketch) shelf.sketch = cell
  else if (cell) {
    const key = `${cell.windows.openings} ${cell.thresholds} ${cell.bands}`
    const worth = (one) => 2 * Boolean(one?.is_exact) + Boolean(one?.bias)
    if (worth(cell) >= worth(shelf.cells.get(key))) putLast(shelf.cells, key, cell)
  }
  if (sight !== shelf.sight) return
  if (ground && viewName(ground) !== viewName(shelf.ground)) shelf.latest = null
  if (ground) shelf.ground = ground
  if (film && (film.is_exact || is_sketch)) Object.assign(shelf, {latest: film, isLatestStale: false})
  else if (film) (shelf.films[film.band] ??= new Map()).set(film.opening, film)
}

// The needlet that is nearest to a band at an opening.
function needletAt(family, [first, last], opening) {
  let best, least = Infinity
  for (const one of shelf.needlets.values()) {
    const distance = Math.abs(one.band[0] - first) + Math.abs(one.band[1] - last) + Math.abs(Math.log(one.opening / opening))
    if (one.family === family && distance < least) (best = one), (least = distance)
  }
  return best
}
