// The cards of maps, which share a view: their layout, their zoom, and the film that they show.

const CLOSEST = 0.05 // The least height of a view, which is about 3°.
const cards = {omega: {}, weights: {}, data: {}, spot: {}}
const sight = {zoom: null, turned: null}
const viewBounds = () => sight.zoom ?? shelf.ground.bounds

// The columns that make the maps largest, and their width. Each is twice as wide as it is high.
function layout(name, count) {
  const {width = 0, height = 0} = cards[name].room ?? {}, caption = name === "omega" || name === "data" ? (look.isLarge ? 26 : 20) : 0
  const choices = Array.from({length: count}, (_, i) => [i + 1, 2 * Math.floor(Math.min(width / (i + 1) / 2 - 2, height / Math.ceil(count / (i + 1)) - caption))])
  return choices.reduce((best, one) => (one[1] > best[1] ? one : best))
}

// A canvas for each of the `labels`, or one if there are none; and their width.
function canvasesOf(name, labels) {
  const element = byId(`${name}_maps`), [columns, width] = layout(name, labels?.length ?? 1)
  const figures = (labels ?? [""]).map((label) => `<figure>${label && `<figcaption>${label}</figcaption>`}<canvas></canvas></figure>`)
  fill({[element.id]: figures.join("")})
  element.style.gridTemplateColumns = `repeat(${columns}, ${Math.max(width, 2)}px)`
  return [width > 0 ? all("canvas", element) : [], width]
}

const short = (value) => (Math.abs(value) >= 100 && Math.abs(value) < 1e6 ? Math.round(value).toLocaleString("en") : String(Number(value.toPrecision(Math.abs(value) < 10 ? 2 : 3))))

// `films` are one or two, with the share of the second; `key` says which of their maps.
function drawCard(name, key, [film, next, share], threshold, totalWeight) {
  const card = cards[name], {ground} = shelf, maps = film[key], labels = key === "each" ? ground.labels : null
  if (labels && labels.length !== maps.codes.length) return
  const [canvases, width] = canvasesOf(name, labels), bounds = viewBounds(), step = stepOf(film, threshold)
  const divisor = maps.is_density ? totalWeight : 1, {low, high} = maps.scale, nearest = share < 0.5 ? film : next
  const ends = [low, high].map((end, i) => (end * ((next?.[key].scale[i ? "high" : "low"] ?? end) / end) ** share) / divisor)
  fill({[`${name}_scale`]: nearest[key].colour_bar})
  const ticks = maps.is_density ? [ends[0], Math.sqrt(ends[0] * ends[1]), ends[1]] : []
  ticks.forEach((tick, i) => (all(`#${name}_scale .ramp span`)[i].textContent = Number.isFinite(tick) ? short(tick) : "…"))

  const inputs = [film, next, share, maps.changes && step, ground, look.name, width, String(bounds), canvases[0]]
  if (!canvases.length || inputs.every((one, i) => one === card.inputs?.[i])) return Object.assign(card, {divisor})
  if (inputs.slice(4).some((one, i) => one !== card.inputs?.[i + 4])) {
    const {context, line} = sketcher((card.graticule ??= document.createElement("canvas")), width, bounds)
    line(ground.graticule), stroke(context, "#808898", 0.7, 0.4)
  }
  const codes = codesAt(maps, step), others = next && codesAt(next[key], stepOf(next, threshold))
  Object.assign(card, {inputs, divisor, maps: nearest[key], codes: nearest === film ? codes : others})
  canvases.forEach((canvas, k) => {
    const {context, line, place, scaleBar} = sketcher(canvas, width, bounds)
    line(ground.outline), flood(context, look.masked)
    place(image((card.scratch ??= document.createElement("canvas")), maps.codes.shape, coloursOf(maps), codes[k], others?.[k], share), maps.bounds)
    context.drawImage(card.graticule, 0, 0, width, width / 2)
    if (maps.sticks[k]) line(maps.sticks[k]), stroke(context, "#10141c", 1.2 * look.scale)
    if (nearest.spot) line(nearest.spot.ring), stroke(context, "black", 3.5), stroke(context, "white", 1.5)
    if (!k) scaleBar(ground.view)
  })
}

// The view follows the present cap, and shows a film whose own is no smaller.
function drawSpot([film, next], threshold) {
  const {spot} = next ?? film, [[canvas], width] = canvasesOf("spot", null), cap = needlet.shown?.cap
  if (!spot || !canvas || !cap) return
  const chord = (degrees) => 2 * Math.sin((degrees * Math.PI) / 360), half = chord(Math.min(1.1 * cap, 90)), {psi} = spot
  const {context, line, place, scaleBar} = sketcher(canvas, width, [-2 * half, 2 * half, -half, half])
  const scratch = (cards.spot.scratch ??= document.createElement("canvas"))
  const veil = Uint32Array.from({length: 256}, (_, mask) => (Math.round(0.68 * (255 - mask)) << 24) | 0x2c221e)
  place(image(scratch, psi.codes.shape, coloursOf(psi), psi.codes[0]), psi.bounds)
  place(image(scratch, psi.codes.shape, veil, spot.mask[0]), psi.bounds)
  if (psi.sticks[0]) line(psi.sticks[0]), stroke(context, "#10141c", 1.2 * look.scale)
  line([Math.sin, Math.cos].map((part) => Array.from({length: 91}, (_, i) => chord(cap) * part((i * Math.PI) / 45))))
  stroke(context, "black", 3.5), stroke(context, "white", 1.5)
  scaleBar(spot.view)
  const step = stepOf(next ?? film, threshold)
  fill({spot_table: spot.tables.findLast(([first]) => first <= step)[1]})
  for (const span of all("#spot_table .threshold")) span.textContent = Math.min(threshold, HIGHEST_THRESHOLD)
  setText({spot_place: spot.place, spot_caption: spot.caption})
}

// The exact film if it is the one for this band and opening, or else the two around that opening.
function filmsAt(at) {
  const {latest} = shelf, opening = at.openings[at.band], prepared = at.is_data ? null : shelf.films[at.band]
  const isOwn = latest && !shelf.isLatestStale && latest.band === at.band && latest.opening === opening
  if (isOwn || !prepared) return latest && [latest, null, 0]
  return around(ascending(prepared).map(([one, film]) => [Math.log(one), film]), Math.log(opening))
}

function drawMaps(at, points) {
  const films = shelf.ground && filmsAt(at), [film] = films ?? []
  const threshold = film && film === shelf.latest && !film.is_exact ? film.threshold : at.thresholds[at.band] // A sketch has its own.
  const isOwn = film && film.band === at.band && !(film === shelf.latest && shelf.isLatestStale)
  setFlags({behind: !isOwn})
  if (!film) return
  if (viewName(shelf.ground) !== sight.view) Object.assign(sight, {view: viewName(shelf.ground), zoom: null}), reportSight()
  if (!film.aggregate) return drawCard("data", "each", films, threshold)
  const isExact = film.is_exact && film.threshold === threshold
  drawCard("omega", "each", films, threshold)
  drawCard("weights", "aggregate", films, threshold, (isExact || !isOwn ? film.total_weight : points?.weight[at.band] || film.total_weight) || NaN)
  drawSpot(films, threshold)
  setText({explore_empty: isOwn && isExact ? film.note : ""})
}

// The server makes exact maps for the zoom and for the pixels on screen.
let reporting, reported
function reportSight() {
  reporting ??= setTimeout(() => {
    reporting = null
    if (!hand.at) return
    const pixels = ([, width]) => clamp(Math.ceil((width * Math.min(devicePixelRatio, 2)) / 40) * 40, 120, 1200)
    const sizes = [layout(hand.at.is_data ? "data" : "omega", hand.at.maps), layout("weights", 1)]
    sight.widths = sizes.map((size, i) => (size[1] > 0 ? pixels(size) : (sight.widths?.[i] ?? 240)))
    const said = {zoom: sight.zoom, turned: sight.turned, widths: sight.widths}
    if (JSON.stringify(said) !== reported) (reported = JSON.stringify(said)), hand.send("look", said)
  }, 80)
}

function unzoomMaps() {
  Object.assign(sight, {zoom: null, turned: null})
  reportSight(), redraw()
}

// Where a pointer is on a map, in the view's own units.
function onMap({target, x, y}) {
  if (!target.matches("canvas") || !shelf.ground) return null
  const box = target.getBoundingClientRect(), [left, right, bottom, top] = viewBounds()
  return [left + ((x - box.left) / box.width) * (right - left), top - ((y - box.top) / box.height) * (top - bottom)]
}

function mapTip(name, event) {
  const place = onMap(event), {maps, codes, divisor} = cards[name]
  if (!place || !maps) return ""
  const [lon, lat] = toSky(shelf.ground.view, ...place), [left, right, bottom, top] = maps.bounds, [, rows, columns] = maps.codes.shape
  const column = Math.floor(((place[0] - left) / (right - left)) * columns), row = Math.floor(((place[1] - bottom) / (top - bottom)) * rows)
  if (Number.isNaN(lat) || column < 0 || column >= columns) return ""
  const code = codes[all(`#${name}_maps canvas`).indexOf(event.target)]?.[row * columns + column] ?? 0
  const coded = codedValue(maps, code), value = (maps.scale.log ? 10 ** coded : coded) / divisor
  const words = ["masked", "dropped"][code] ?? (Number.isNaN(value) ? "…" : Number(value.toPrecision(topCode(maps) > 255 ? 3 : 2)))
  return `lon ${lon.toFixed(1)}°, lat ${lat.toFixed(1)}°\n${maps.scale.label}: ${words}`
}

// Scales the view about a place, and then shifts it.
function moveView(factor, [x, y], [across, up] = [0, 0]) {
  const [left, right, bottom, top] = viewBounds(), whole = shelf.ground.bounds[3], widest = Math.max(whole, 1.06)
  const half = clamp((factor * (top - bottom)) / 2, Math.min(CLOSEST / 2, whole), widest), scale = (2 * half) / (top - bottom)
  const middle = [x + ((left + right) / 2 - x) * scale + across, y + ((bottom + top) / 2 - y) * scale + up]
  const [cx, cy] = middle.map((value, i) => clamp(value, (2 - i) * (half - widest), (2 - i) * (widest - half)))
  sight.zoom = [cx - 2 * half, cx + 2 * half, cy - half, cy + half]
  reportSight(), redraw()
}

function followMaps() {
  for (const name of Object.keys(cards).filter((one) => byId(`${one}_maps`))) {
    const element = byId(`${name}_maps`), fingers = new Map()
    new ResizeObserver(([{contentRect}]) => ((cards[name].room = contentRect), reportSight(), redraw())).observe(element)
    if (name === "spot") continue
    followPointer(element, (event) => mapTip(name, event), (event) => {
      const place = onMap(event) && toSky(shelf.ground.view, ...onMap(event))
      if (place && !Number.isNaN(place[1])) hand.send("drop", place.map((angle) => Number(angle.toFixed(2))))
    })
    element.addEventListener("wheel", (event) => onMap(event) && (event.preventDefault(), moveView(Math.exp(clamp(event.deltaY, -300, 300) / 500), onMap(event))), {passive: false})
    element.onpointerdown = (event) => onMap(event) && (event.target.setPointerCapture(event.pointerId), fingers.set(event.pointerId, event))
    element.onlostpointercapture = (event) => fingers.delete(event.pointerId)
    element.onpointermove = (event) => {
      const last = fingers.get(event.pointerId), other = [...fingers.values()].find((one) => one !== last)
      if (!last || !onMap(event) || (!last.hasMoved && Math.hypot(event.x - last.x, event.y - last.y) < 5)) return
      fingers.set(event.pointerId, Object.assign(event, {hasMoved: true}))
      const [left, right] = viewBounds(), unit = (right - left) / event.target.clientWidth
      const across = (last.x - event.x) * unit, up = (event.y - last.y) * unit, apart = (one) => Math.hypot(one.x - other.x, one.y - other.y) || 1
      if (other) return moveView(apart(last) / apart(event), onMap(event))
      if (!shelf.ground.view.globe) return moveView(1, [0, 0], [across, up])
      const [lon, lat] = sight.turned ?? shelf.ground.view.centre, degrees = 180 / Math.PI
      sight.turned = [(lon - across * degrees + 360) % 360, clamp(lat + up * degrees, -90, 90)]
      reportSight()
    }
  }
}
