// Explore: it takes the server's news, or the static site's, and draws what the sliders stand at.

const shown = {points: null, pinned: null, top: 0}

function setText(texts) {
  for (const [id, words] of Object.entries(texts)) if (byId(id) && byId(id).textContent !== String(words)) byId(id).textContent = words
}

function setFlags(flags) {
  for (const [key, value] of Object.entries(flags)) if (root.dataset[key] !== String(value)) root.dataset[key] = value
}

let drawing
const redraw = () => (drawing ??= requestAnimationFrame(() => ((drawing = null), draw())))

// The multipole at which the bands that have values end.
function lastMeasured({bands}, points) {
  const values = points?.dl[points.names.indexOf("aggregate")] ?? [], measured = bands.filter((_, j) => Number.isFinite(values[j]))
  return Math.max(...(measured.length ? measured : bands).map(([, last]) => last))
}

function describe(j, points, exact) {
  const k = points?.names.indexOf("aggregate"), dl = points?.dl[k][j]
  const rough = !points || points.isStale ? "computing…" : Number.isFinite(dl) ? `Dℓ ≈ ${measurement(dl, points.error[k][j])} µK².` : "empty"
  const sketch = points && !points.isStale && !shelf.cells.size ? "Hollow points are the published estimator's, until the masks' effect is known." : ""
  const line = byId("reading").parentElement // A line more or less would move the plot under a drag.
  line.style.minHeight = hand.held ? line.style.minHeight || `${line.getBoundingClientRect().height}px` : ""
  setText({reading: exact?.readings[j] ?? `Band ${j + 1}: ${rough}`, chi2: exact?.chi2 ?? "χ² = …"})
  if (!hand.held) setText({verdict: exact?.notes[j] ?? sketch})
}

function draw() {
  const {at, told, held} = hand
  if (!at || root.dataset.screen !== "tabs") return
  readLook()
  setFlags({mapped: at.maps})
  // Until other settings have a point of their own, the last ones stay, as the nearest that is known.
  const last = shown.points, fits = last?.pair === at.pair && last.ell.length === at.bands.length
  const points = (shown.points = pointsAt(at) ?? (fits ? {...last, exact: null, weight: [], isStale: true} : null))
  if (root.dataset.tab === "explore") {
    const isMoved = (j) => String(at.bands[j]) !== String(told.bands[j]) || (["opening", "threshold"].includes(held) && (at.everywhere || j === at.band))
    const exact = at.bands.some((_, j) => isMoved(j)) ? null : points?.exact, cells = [...shelf.cells.values()]
    const isExact = at.bands.map((_, j) => Boolean(exact) || (at.is_band_by_band && !isMoved(j) && cells.some((cell) => holds(cell, at, j))))
    if (!held || !shown.top) shown.top = lastMeasured(at, shelf.cells.size || points?.isStale ? points : null)
    const band = at.bands[at.band], pinned = root.dataset.pinned === "true" && shown.pinned?.pair === at.pair ? shown.pinned : null
    if (shelf.axes?.pair === at.pair) drawSpectrum({band, top: shown.top, points, pinned, isExact: (j) => isExact[j], isHeld: Boolean(held)})
    drawNeedlet(at, Math.max(shown.top, at.limits[at.band][0], told.bands[at.band][1], band[1]))
    describe(at.band, points, exact)
    setFlags({points: exact ? "exact" : "interpolated", judged: Boolean(exact) && at.band === told.band})
  }
  drawMaps(at, points)
}

async function hearNews({position, frames = [], pinned}, before) {
  const unpacked = await Promise.all(frames.map(unpack)), ghost = pinned && (await unpack(pinned.frame)).cell
  await before
  if (position) turnShelf(position), hearPosition(position), reportSight()
  unpacked.forEach(shelve)
  if (pinned !== undefined) shown.pinned = ghost && {...ghost, ...ghost.windows, pair: pinned.pair}
  redraw()
}

// It gives the function that takes news. `window.explore` is for the tests and the benchmarks.
function followExplore(send) {
  hand.send = send
  followSliders()
  followMaps()
  const plots = {spectrum: () => spectrum.plots?.[0], residuals: () => spectrum.plots?.[1], errors: () => spectrum.plots?.[2], windows: () => needlet.windows}
  for (const [name, plot] of Object.entries(plots)) {
    followPointer(byId(`${name}_plot`), (event) => plot() && spectrumTip(plot(), event), (event) => plot() && selectNear(Math.max(plot().under(event)[2], 0) ** 2))
  }
  document.querySelector("[data-unzoom=spectrum]").onclick = () => spectrum.axis.unzoom()
  for (const button of all("[data-unzoom=maps]")) button.onclick = unzoomMaps
  const flags = ["dark", "presenting", "relative", "compare", "pinned", "tab", "screen", "beside", "spot"]
  new MutationObserver(redraw).observe(root, {attributeFilter: flags.map((flag) => `data-${flag}`)})
  new MutationObserver(unzoomMaps).observe(root, {attributeFilter: ["data-globe", "data-view"]})

  let heard = Promise.resolve(), waiting = 0
  window.explore = {hand, shelf, shown, spectrum, needlet, cards, pointsAt, isBusy: () => Boolean(waiting || drawing || reporting || hand.held)}
  return (news) => {
    if (news.unzoom) unzoomMaps()
    waiting++
    return (heard = hearNews(news, heard).catch(console.error).finally(() => waiting--))
  }
}
