// The windows, and the selected needlet's profile on a logarithmic axis, where its tails show.

const STEPS_PER_DECADE = 200 // As frames/needlets.py has them.
const needlet = {}

function buildNeedlet() {
  needlet.windows?.remove(), needlet.profile?.remove()
  const axis = new MultipoleAxis(look.isLarge ? 3 : 4)
  const windows = new LinePlot("windows_plot", {xRange: axis.range, xLabel: "multipole ℓ", yLabel: "bℓ / peak"})
  const profile = new LinePlot("profile_plot", {isLog: true, xLabel: "angle θ (degrees)", yLabel: "|ψ| / peak"})
  setRange(windows.yRange, 0, 1.06), setTicks(windows.left, [[0], [0.5], [1]])
  setRange(profile.yRange, 2e-6, 1.5), setTicks(profile.left, [[1e-4], [1e-2], [1]])
  Object.assign(needlet, {axis, windows, profile, built: look.name})
}

// An outline is stretched over its band, and closed down to zero on both sides.
function traceWindow(context, plot, [first, last], outline) {
  const count = outline.length
  const ell = (i) => (i < 2 ? first - 0.5 : i > count + 1 ? last + 0.5 : first + ((last - first) * (i - 2)) / (count - 1))
  const value = (i) => (i && i < count + 3 ? outline[clamp(i - 2, 0, count - 1)] / 255 : 0)
  trace(context, count + 4, (i) => plot.x(Math.sqrt(ell(i))), (i) => plot.y(value(i)))
}

function drawNeedlet(at, top) {
  if (needlet.built !== look.name) buildNeedlet()
  const {axis, windows, profile} = needlet, band = at.bands[at.band]
  const picture = (needlet.shown = needletAt(at.family, band, at.openings[at.band]))
  const outlines = table(at)?.map((one, j) => one.outline(at.openings[j]))
  if (outlines || needlet.outlines?.length !== at.bands.length) needlet.outlines = outlines
  axis.show([windows], top)
  let context = windows.begin()
  if (context) {
    shadeBand(context, windows, band)
    needlet.outlines?.forEach((outline, j) => j !== at.band && (traceWindow(context, windows, at.bands[j], outline), stroke(context, look.muted, 1, 0.45)))
    if (picture) traceWindow(context, windows, band, picture.outline), flood(context, look.accent, 0.3), stroke(context, look.accent, 3 * look.scale)
  }
  if (!picture) return
  const {cap, reach, psi, tophat} = picture
  setRange(profile.xRange, 0, reach)
  setText({width: picture.width, leakage: picture.leakage})
  if (!(context = profile.begin())) return
  const {width, height} = profile.frame
  const curve = (steps) => trace(context, steps.length, (i) => (width * i) / (steps.length - 1), (i) => profile.y(10 ** (-steps[i] / STEPS_PER_DECADE)))
  context.rect(-2, -2, profile.x(cap) + 2, height + 4)
  flood(context, look.accent, 0.12), stroke(context, look.accent, 1, 1, [6])
  curve(tophat), context.lineTo(width, height), context.lineTo(0, height), flood(context, look.muted, 0.3)
  curve(psi), stroke(context, look.accent, look.isLarge ? 2 : 1)
}
