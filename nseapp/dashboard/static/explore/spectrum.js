// The spectrum, over its residuals and its relative errors. plots/chart.py places points alike.

const LIMIT = 2 // On a logarithmic axis, a point within this many error bars of zero is an upper limit.
const PULL = 4.2 // Residuals beyond this many error bars are arrows.
const DASHES = {lensing: [6], tensors: [2, 4]}
const polygon = (count, radius, turn = 0) =>
  Array.from({length: count}, (_, i) => [Math.sin, Math.cos].map((part, k) => (k ? -1 : 1) * radius(i) * part((2 * Math.PI * (i + turn)) / count)))
const MARKERS = {
  circle: polygon(12, () => 1.02), square: polygon(4, () => 1.3, 0.5), triangle: polygon(3, () => 1.25),
  diamond: polygon(4, (i) => (i % 2 ? 0.8 : 1.2)), inverted_triangle: polygon(3, () => 1.25, 0.5), star: polygon(10, (i) => (i % 2 ? 0.55 : 1.3)),
  plus: [[1, 3], [1, 1], [3, 1], [3, -1], [1, -1], [1, -3], [-1, -3], [-1, -1], [-3, -1], [-3, 1], [-1, 1], [-1, 3]].map(([x, y]) => [x / 2.8, y / 2.8]),
}
const spectrum = {series: [], ghost: []}

// Each estimate's points as they are drawn, with the aggregate last. Rivals of the aggregate have
// their errors measured against its own. Without them, errors are in percent.
function placed(points, {names, pens, has_rivals}, kind, top) {
  const row = (key, name) => points[key][points.names.indexOf(name)] ?? []
  return names.map((name, k) => {
    const isLead = name === "aggregate", aside = isLead ? 0 : ((k - names.length / 2 + 1) * 1.01 * Math.sqrt(top + 1)) / 560
    const marks = Array.from(points.ell, (ell, j) => {
      const dl = row("dl", name)[j] ?? NaN, error = row("error", name)[j] ?? NaN, size = points.size[j]
      const shown = error < (isLead ? Infinity : shelf.axes.worst_shown[kind] * size) ? dl : NaN
      const isLimit = kind === "log" && shown < LIMIT * error, per = kind === "ratio" ? points.theory[j] : 1
      return {
        j, name, dl, error, isLimit, x: Math.sqrt(ell) + aside, bar: error / per, pull: (shown - points.theory[j]) / error,
        y: (isLimit ? Math.max(shown, 0) + LIMIT * error : shown) / per,
        ratio: error / (has_rivals ? row("error", "aggregate")[j] : size / 100),
        isTelling: (isLead || !has_rivals) && (error < Math.max(size, Math.abs(dl) / 3) || (isLimit && error < 30 * size)),
      }
    })
    const colour = isLead ? look.ink : pens[k].colour
    return {name, marks, colour, marker: pens[k].marker, alpha: isLead ? 1 : 0.8, radius: look.scale * (has_rivals && !isLead ? 2.5 : 3)}
  })
}

// Room for the theory, and for the points that say something. It changes in steps.
function verticalSpan(kind, curve, marks) {
  const roundUp = (value) => 1.5 ** Math.ceil(Math.log(Math.max(value, 1e-12)) / Math.log(1.5))
  const quantile = (values, share) => along(values.toSorted((a, b) => a - b).map((value, i) => [i, [value]]), share * (values.length - 1))[0]
  const peak = Math.max(0, ...curve.map(Math.abs)), ys = marks.map(({y}) => y)
  if (kind === "log") {
    const high = roundUp(2 * Math.max(peak || 1e-3, ...ys))
    return [Math.max((peak ? quantile(curve, 0.5) : high) / 100, high * 1e-5), high]
  }
  if (kind === "ratio" || (kind === "signed" && !peak)) {
    const centre = Number(kind === "ratio")
    const reach = marks.length ? roundUp(1.3 * quantile(marks.map(({y, bar}) => Math.abs(y - centre) + bar), 0.85)) : 1
    return [centre - reach, centre + reach]
  }
  const step = 0.3 * (peak || Math.max(0, ...ys) || 1)
  const high = step * Math.max(Math.ceil(Math.max(0, ...ys.map(Math.abs)) / step + 0.15), 4)
  return [kind === "signed" ? -high : -0.04 * high, high]
}

function fitErrors(plot, marks, hasRivals, kind) {
  const [label, span, ticks, unit] = !hasRivals
    ? [kind === "signed" ? "σ/√DD" : "σ/Dℓ", [0.2, 150], [1, 10, 100], "%"]
    : ["σ/σ agg.", ...(marks.some(({ratio}) => ratio < 0.85) ? [[0.1, 30], [0.2, 1, 10]] : [[0.75, 30], [1, 3, 10]]), "×"]
  plot.left.axis_label = label
  setRange(plot.yRange, ...span)
  setTicks(plot.left, ticks.map((tick) => [tick, tick + unit]))
}

// A point beyond the `span` is an arrow on its edge. Each mark notes where it is, for the pointer.
function drawMarks(context, plot, {marks, colour, marker, alpha, radius}, key, span, isExact) {
  const arrows = []
  for (const isFilled of [false, true]) {
    context.beginPath()
    for (const mark of marks) {
      if (!Number.isFinite(mark[key]) || isExact(mark.j) !== isFilled) continue
      const x = plot.x(mark.x), y = plot.y(clamp(mark[key], ...span))
      const way = (key === "y" && mark.isLimit) || mark[key] < span[0] ? -1 : Number(mark[key] > span[1])
      plot.marks.push({x, y, mark, isFilled})
      if (way) arrows.push([x, key === "y" && mark.isLimit && mark.y > span[0] ? y + 12 * look.scale : y, way])
      else MARKERS[marker].forEach(([across, up], i) => context[i ? "lineTo" : "moveTo"](x + radius * across, y + radius * up)), context.closePath()
    }
    flood(context, isFilled ? colour : look.paper, alpha)
    stroke(context, colour, 1, alpha)
  }
  context.beginPath()
  for (const [x, y, way] of arrows) {
    const unit = way * 3 * look.scale
    context.moveTo(x, y + 4 * unit), context.lineTo(x, y)
    context.moveTo(x - unit, y + 1.3 * unit), context.lineTo(x, y), context.lineTo(x + unit, y + 1.3 * unit)
  }
  stroke(context, colour, 1.5 * look.scale, alpha)
}

function drawBars(context, plot, marks, span, ...pen) {
  context.beginPath()
  for (const {x, y, bar, isLimit} of marks) {
    if (isLimit || !(y >= span[0] && y <= span[1])) continue
    context.moveTo(plot.x(x), plot.y(y - bar)), context.lineTo(plot.x(x), plot.y(y + bar))
  }
  stroke(context, ...pen)
}

function buildSpectrum(isLog) {
  spectrum.plots?.forEach((plot) => plot.remove())
  const axis = new MultipoleAxis(look.isLarge ? 6 : 7), xLabel = "multipole ℓ"
  const plots = [
    new LinePlot("spectrum_plot", {xRange: axis.range, isLog, zooms: true, angles: true, xLabel: look.isLarge ? xLabel : ""}),
    new LinePlot("residuals_plot", {yLabel: "resid./σ"}),
    new LinePlot("errors_plot", {isLog: true, xLabel}),
  ]
  setRange(plots[1].yRange, -PULL - 1, PULL + 1)
  setTicks(plots[1].left, [[-3], [0], [3]])
  Object.assign(spectrum, {axis, plots, built: `${look.name} ${isLog}`, fitted: ""})
}

function spectrumTip(plot, event) {
  const [x, y] = plot.under(event), distance = (one) => Math.hypot(one.x - x, one.y - y)
  const near = (plot.marks ?? []).filter((one) => distance(one) < 8).sort((a, b) => distance(a) - distance(b))
  return near.slice(0, 3).map(({mark: {name, j, dl, error, pull}, isFilled}) => {
    const off = Number.isFinite(pull) ? `\noff by ${pull.toFixed(1)} error bars` : ""
    return `${name}, band ${j + 1}${isFilled ? "" : " (interpolated)"}\nDℓ = ${measurement(dl, error)} µK²${off}`
  }).join("\n\n")
}

function measurement(value, error) {
  const digits = clamp(1 - Math.floor(Math.log10(Math.max(error, 1e-9))), 0, 9)
  const written = (number) => number.toLocaleString("en", {minimumFractionDigits: digits, maximumFractionDigits: digits})
  return `${written(value)} ± ${written(error)}`.replace("-", "−")
}

// The axes hold still while a slider is `held`. Points that are not `isExact` are hollow.
function drawSpectrum({band, top, points, pinned, isExact, isHeld}) {
  const {axes} = shelf, comparison = axes[root.dataset.compare === "groups" ? "groups" : "experiments"]
  const kind = root.dataset.relative === "true" && axes.kind !== "signed" ? "ratio" : axes.kind
  if (spectrum.built !== `${look.name} ${kind === "log"}`) buildSpectrum(kind === "log")
  const {axis, plots} = spectrum, [main, residuals, errors] = plots
  axis.show(plots, top)
  const series = (spectrum.series = points ? placed(points, comparison, kind, top) : [])
  const ghost = (spectrum.ghost = pinned ? placed(pinned, comparison, kind, top).at(-1).marks : [])
  const curve = kind === "ratio" ? axes.theory.map(() => 1) : axes.theory, xOf = (i) => main.x(Math.sqrt(axes.ell[i]))
  if (!isHeld || !spectrum.fitted) {
    const marks = series.flatMap((one) => one.marks), isInView = (x) => x > axis.range.start && x < axis.range.end
    const telling = marks.filter(({x, y, isTelling}) => isTelling && Number.isFinite(y) && isInView(x))
    setRange(main.yRange, ...verticalSpan(kind, [...curve].filter((_, i) => isInView(Math.sqrt(axes.ell[i]))), telling))
    main.left.axis_label = kind === "ratio" ? axes.ratio_label : axes.label
    fitErrors(errors, marks, comparison.has_rivals, kind)
    spectrum.fitted = kind
  }
  const {start: low, end: high} = main.yRange, margin = 0.03 * (high - low)
  const span = kind === "log" ? [1.15 * low, high / 1.15] : [low + margin, high - margin]
  const contexts = plots.map((plot) => ((plot.marks = []), plot.begin()))
  contexts.forEach((context, i) => context && shadeBand(context, plots[i], band))

  let [context] = contexts
  if (context) {
    for (const [name, values] of Object.entries({theory: curve, ...(kind === "log" && axes.parts)})) {
      trace(context, values.length, xOf, (i) => main.y(values[i]))
      stroke(context, look.muted, (name in DASHES ? 1.6 : 1.3) * look.scale, 1, DASHES[name])
    }
    drawBars(context, main, ghost, span, look.alert, 6 * look.scale, 0.35)
    context.beginPath()
    for (const {x, y} of ghost) context.roundRect(main.x(x) - 5.5 * look.scale, main.y(y) - 5.5 * look.scale, 11 * look.scale, 11 * look.scale, 9)
    flood(context, look.alert, 0.35)
    for (const one of series) drawBars(context, main, one.marks, span, one.colour, 1.4 * look.scale, one.alpha)
    for (const one of series) drawMarks(context, main, one, "y", span, isExact)
  }
  const lead = series.at(-1)?.marks ?? []
  spectrum.bias = lead.map(({j, error}) => points.bias[j] / error)
  if ((context = contexts[1])) {
    context.beginPath()
    context.rect(0, residuals.y(1), residuals.frame.width, residuals.y(-1) - residuals.y(1))
    flood(context, look.muted, 0.15)
    trace(context, lead.length, (j) => residuals.x(lead[j].x), (j) => residuals.y(spectrum.bias[j]))
    stroke(context, look.alert, 2.5 * look.scale)
    for (const one of series) drawMarks(context, residuals, one, "pull", [-PULL, PULL], isExact)
  }
  if ((context = contexts[2])) {
    for (const one of series) {
      trace(context, one.marks.length, (j) => errors.x(one.marks[j].x), (j) => errors.y(one.marks[j].ratio))
      stroke(context, one.colour, 1, 0.6)
      drawMarks(context, errors, one, "ratio", [0, Infinity], isExact)
    }
  }
  fill({legend: comparison.legend})
  setFlags({
    zoomed: axis.isZoomed,
    grouped: String(axes.groups.names) !== String(axes.experiments.names),
    biased: Boolean(contexts[1]) && spectrum.bias.some(Number.isFinite),
  })
}
