// The static site's stand-in for the server in Explore: it reads frames from files.
// The sliders are kept as a lesson's dials are, with a list where bands differ.

let hear, ghost, heard = 0
const filed = {}

function positionOf(dials) {
  const {position} = SITE.explore, count = position.bands.length
  const each = (key) => position[`${key}s`].map((usual, j) => {
    const {min, max} = document.querySelector(`[data-slider=${key}]`), value = Array.isArray(dials[key]) ? dials[key][j] : dials[key]
    return Number.isFinite(value) ? Math.min(Math.max(value, min), max) : usual
  })
  const band = Number.isInteger(dials.band) ? Math.min(Math.max(dials.band, 1), count) - 1 : position.band
  return {...position, band, openings: each("opening"), thresholds: each("threshold"), everywhere: dials.scope !== "band", heard}
}

function slid(number) {
  const {band, openings, thresholds, everywhere} = explore.hand.at, one = (values) => (new Set(values).size > 1 ? values : values[0])
  heard = number
  return {dials: {band: band + 1, opening: one(openings), threshold: one(thresholds), ...(!everywhere && {scope: "band"})}}
}

const pin = () => void (explore.shown.pinned = ghost = ghost ? null : explore.shown.points)

function file(name) {
  return (filed[name] ??= load(name).then(() => {
    const frames = parts[name].frames.splice(0).map((text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)))
    return hear({frames})
  }))
}

// The frames that the sliders can reach from where they stand, the nearest first.
async function drawExplore(dials) {
  const position = positionOf(dials), {openings} = SITE.explore, here = position.band
  const drawn = (hear ??= followExplore(send))({position})
  const nearest = (j) => {
    const above = openings.findIndex((one) => one >= position.openings[j])
    return openings.slice(above - (openings[above] > position.openings[j]), above + 1)
  }
  const ofBand = (j, some) => [`needlets-${j}`, ...some.map((opening) => `maps-${j}-${opening}`)]
  const outwards = position.bands.map((_, j) => j).sort((a, b) => Math.abs(a - here) - Math.abs(b - here))
  const waiting = ["explore", ...ofBand(here, nearest(here)), ...ofBand(here, openings), ...outwards.flatMap((j) => ofBand(j, nearest(j)))]
  const next = async () => {
    while (waiting.length && state.dials === dials && state.lesson === EXPLORE) await file(waiting.shift())
  }
  root.dataset.loaded = ""
  await Promise.all([drawn, next(), next(), next()]).catch(complain)
  if (!waiting.length) root.dataset.loaded = EXPLORE
}
