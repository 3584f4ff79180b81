// The sliders of a band. A drag moves `hand.at` alone, and the server hears of it on letting go.

const PLAY_STEP = 700 // Milliseconds.
// `told` is the server's last position. `number` counts the moves that it has been sent.
const hand = {at: null, told: null, held: "", number: 0}
const slider = (name, index = 0) => all(`[data-slider=${name}]`)[index]

// Whether a slider has frames to play. One that has none asks the server as it moves.
function canPlay(name) {
  const {at, told} = hand, films = shelf.films[at.band], [first, last] = told.bands[at.band]
  const needlets = (test) => [...shelf.needlets.values()].filter(({family, band}) => family === at.family && test(...band)).length
  if (root.dataset.tab !== "explore") return false
  if (name === "band") return at.bands.every((_, j) => shelf.films[j])
  if (name === "threshold") return Boolean(films || !shelf.isLatestStale) && new Set([...shelf.cells.values()].map(({thresholds}) => thresholds[at.band])).size > 4
  if (name === "opening") return needlets((a, b) => a === first && b === last) > 20 && (at.family !== "prolate" || films?.size > 4)
  return needlets((a, b) => (a === first) !== (b === last)) > 20
}

function showSliders() {
  const {at} = hand, j = at.band, [first, last] = at.bands[j]
  const ends = {band: [1, Math.max(at.bands.length, 2)], span: at.limits[j]}
  const values = {band: [j + 1], span: [first, last], opening: [at.openings[j]], threshold: [at.thresholds[j]]}
  for (const [name, own] of Object.entries(values)) {
    own.forEach((value, i) => {
      const input = slider(name, i)
      if (!input) return
      if (name in ends) [input.min, input.max] = ends[name]
      if (input.valueAsNumber !== value) input.value = value
      input.parentElement.style.setProperty(i || name !== "span" ? "--to" : "--from", (input.value - input.min) / (input.max - input.min))
    })
  }
  const decimals = (value) => (Number(value.toFixed(2)) === value ? value.toFixed(2) : String(value))
  setText({band_value: j + 1, span_value: `${first} – ${last}`, opening_value: `${decimals(at.openings[j])} ×`, threshold_value: decimals(at.thresholds[j])})
  for (const button of all("[data-scope]")) button.ariaPressed = (button.dataset.scope === "all") === at.everywhere
}

function move(name, value) {
  const at = (hand.at = structuredClone(hand.at))
  if (name === "scope") at.everywhere = value
  else if (name === "band") at.band = Math.min(value, at.bands.length) - 1
  else if (name === "span") at.bands[at.band] = value
  else at[`${name}s`] = at[`${name}s`].map((old, j) => (at.everywhere || j === at.band ? value : old))
  showSliders(), redraw()
}

let asking
function tell(name, value, held = false) {
  clearTimeout(asking), (asking = null)
  hand.send("slide", {name, value, held, number: ++hand.number})
}

const jump = (name, value) => (move(name, value), tell(name, value))

function selectNear(ell) {
  const distances = hand.at.bands.map(([first, last]) => Math.abs((first + last) / 2 - ell))
  jump("band", distances.indexOf(Math.min(...distances)) + 1)
}

// An echo of an earlier move must not pull a slider back under the finger.
function hearPosition(told) {
  const isEcho = hand.at && (hand.held || told.heard < hand.number) && told.bands.length === hand.at.bands.length
  const {band, bands, limits, openings, thresholds, everywhere} = isEcho ? hand.at : told
  Object.assign(hand, {told, at: {...told, band, bands, limits, openings, thresholds, everywhere}})
  showSliders()
}

let playing
function play(isOn) {
  clearInterval(playing), (playing = null)
  setFlags({playing: isOn})
  if (!isOn) return
  if (hand.at.band + 1 > hand.at.bands.length / 2) jump("band", 1)
  playing = setInterval(() => (hand.at.band + 1 < hand.at.bands.length ? jump("band", hand.at.band + 2) : play(false)), PLAY_STEP)
}

function followSliders() {
  let value, isLive, near
  const letGo = () => {
    if (!hand.held) return
    const name = hand.held
    hand.held = ""
    tell(name, value), redraw()
  }
  for (const input of all("[data-slider]")) {
    const name = input.dataset.slider
    input.oninput = () => {
      if (!hand.at) return
      if (!hand.held) isLive = !canPlay(name)
      const [first, last] = hand.at.bands[hand.at.band], here = input.valueAsNumber
      value = name !== "span" ? here : input === slider(name) ? [Math.min(here, last), last] : [first, Math.max(here, first)]
      hand.held = name
      move(name, value)
      // A threshold's result is quick, unless the next move keeps cutting it short.
      const isAnswered = () => name !== "threshold" || (hand.told.heard === hand.number && pointsAt(hand.told)?.exact)
      if (isLive && isAnswered()) asking ??= setTimeout(() => tell(name, value, true), 60)
    }
    // A drag that ends where it began is no change, but it is over all the same.
    input.onchange = input.onpointerup = input.onpointercancel = input.onblur = letGo
    input.onpointerenter = input.onfocus = () => near !== name && hand.at && hand.send("near", (near = name))
  }
  for (const button of all("[data-scope]")) button.onclick = () => hand.at && jump("scope", button.dataset.scope === "all")
  document.querySelector(".play").onclick = () => hand.at && play(!playing)
  document.querySelector("[data-action=reset]").addEventListener("click", () => play(false))
  addEventListener("popstate", () => play(false))
}
