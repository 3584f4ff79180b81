// A line plot. Bokeh draws its axes and zooms it. What moves is on a canvas of its own above that,
// since with no graphics card Bokeh redraws data only a few times a second.

const TYPEFACE = "Helvetica, Arial, sans-serif"
const look = {}

// The colours are the stylesheet's.
function readLook() {
  const name = `${root.dataset.dark} ${root.dataset.presenting}`, style = getComputedStyle(root)
  if (look.name === name) return
  for (const key of ["ink", "muted", "faint", "paper", "accent", "alert", "masked", "dropped"]) look[key] = style.getPropertyValue(`--${key}`).trim()
  const isLarge = root.dataset.presenting === "true"
  Object.assign(look, {name, isLarge, scale: isLarge ? 1.5 : 1, font: isLarge ? "17px" : "12px"})
}

// A cleared canvas of this size, whose units are the page's.
function blank(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, 2), size = [width, height].map((length) => Math.max(Math.round(length * ratio), 1))
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size
  const context = canvas.getContext("2d")
  context.reset()
  context.scale(ratio, ratio)
  return context
}

// A line, which is broken where a place is NaN.
function trace(context, count, xOf, yOf) {
  context.beginPath()
  for (let i = 0, isDown = false; i < count; i++) {
    const x = xOf(i), y = yOf(i), isSomewhere = Number.isFinite(x + y)
    if (isSomewhere) context[isDown ? "lineTo" : "moveTo"](x, y)
    isDown = isSomewhere
  }
}

function stroke(context, colour, width, alpha = 1, dash = []) {
  Object.assign(context, {strokeStyle: colour, lineWidth: width, globalAlpha: alpha, lineJoin: "bevel"}).setLineDash(dash)
  context.stroke()
}

const flood = (context, colour, alpha = 1) => Object.assign(context, {fillStyle: colour, globalAlpha: alpha}).fill()

function showTip(event, words) {
  const tip = byId("tip")
  tip.hidden = !words
  if (!words) return
  tip.textContent = words
  const left = event.clientX + tip.offsetWidth + 24 > innerWidth ? event.clientX - tip.offsetWidth - 12 : event.clientX + 14
  Object.assign(tip.style, {left: `${Math.max(left, 0)}px`, top: `${clamp(event.clientY + 12, 0, innerHeight - tip.offsetHeight)}px`})
}

// `tipAt` gives the words for a place under the pointer. A drag is no click.
function followPointer(element, tipAt, clicked) {
  let down
  element.addEventListener("pointerdown", (event) => (down = event), true)
  element.addEventListener("click", (event) => down && Math.hypot(event.x - down.x, event.y - down.y) < 5 && clicked(event), true)
  element.addEventListener("pointermove", (event) => showTip(event, !event.buttons && tipAt(event)), true)
  element.addEventListener("pointerleave", (event) => showTip(event, ""))
}

class LinePlot {
  frame = {x: 0, y: 0, width: 0, height: 0}

  // With `zooms`, the wheel and a drag move `xRange`. `angles` adds a second axis above.
  constructor(id, {xRange = new Bokeh.Models.Range1d(), isLog = false, xLabel = "", yLabel = "", zooms = false, angles = false}) {
    const {Plot, Range1d, LinearScale, LogScale, LinearAxis, LogAxis, Grid, WheelZoomTool, PanTool} = Bokeh.Models
    const type = (part, colour) => ({[`${part}_text_color`]: colour, [`${part}_text_font`]: TYPEFACE, [`${part}_text_font_size`]: look.font, [`${part}_text_font_style`]: "normal"})
    const style = {
      ...type("major_label", look.muted), ...type("axis_label", look.ink), axis_label_standoff: 3, axis_line_color: look.muted,
      major_tick_line_color: look.muted, minor_tick_line_color: null, major_tick_in: 0, major_tick_out: 4,
    }
    Object.assign(this, {xRange, isLog, yRange: new Range1d({start: 1, end: 2}), canvas: document.createElement("canvas")})
    const plot = new Plot({
      x_range: xRange, y_range: this.yRange, y_scale: isLog ? new LogScale() : new LinearScale(), sizing_mode: "stretch_both",
      toolbar_location: null, background_fill_color: null, border_fill_color: null, outline_line_color: null,
      min_border: 4, min_border_right: 14, min_border_top: 7, min_border_left: Math.round(58 * look.scale),
    })
    plot.add_layout((this.below = new LinearAxis({...style, axis_label: xLabel, visible: Boolean(xLabel)})), "below")
    plot.add_layout((this.left = new (isLog ? LogAxis : LinearAxis)({...style, axis_label: yLabel})), "left")
    if (angles) plot.add_layout((this.above = new LinearAxis(style)), "above")
    this.left.ticker.desired_num_ticks = 4
    for (const [dimension, axis] of [this.below, this.left].entries()) plot.add_layout(new Grid({dimension, axis, grid_line_color: look.faint}), "center")
    if (zooms) {
      const wheel = new WheelZoomTool({dimensions: "width", zoom_on_axis: false, maintain_focus: false})
      plot.add_tools(wheel, new PanTool({dimensions: "width"}))
      plot.toolbar.active_scroll = wheel
    }
    const axes = document.createElement("div")
    byId(id).replaceChildren(axes, this.canvas)
    this.shown = showPlot(plot, axes, ({x, y, width, height}) => {
      const frame = {x, y, width, height}
      if (JSON.stringify(frame) === JSON.stringify(this.frame)) return
      this.frame = frame
      Object.assign(this.canvas.style, {left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px`})
      redraw()
    })
  }

  remove = () => this.shown.then((remove) => remove())

  // The canvas and the scales, or nothing if the plot is out of sight.
  begin() {
    const {width, height} = this.frame, along = this.isLog ? Math.log : (value) => value
    if (!(width > 0 && height > 0 && this.canvas.offsetParent)) return null
    const {start, end} = this.xRange, low = along(this.yRange.start), high = along(this.yRange.end)
    this.x = (value) => ((value - start) / (end - start)) * width
    this.y = (value) => clamp(((high - along(this.isLog ? Math.max(value, 1e-300) : value)) / (high - low)) * height, -height, 2 * height)
    return blank(this.canvas, width, height)
  }

  // Where a pointer is, in the canvas's pixels and then along the horizontal axis.
  under(event) {
    const {left, top, width} = this.canvas.getBoundingClientRect(), {start, end} = this.xRange
    return [event.x - left, event.y - top, start + ((event.x - left) / width) * (end - start)]
  }
}

function setRange(range, start, end) {
  if (range.start !== start || range.end !== end) range.setv({start, end})
}

// `labels` is a list of [place, words]. A place with no words is written as the axis sees fit.
function setTicks(axis, labels) {
  if (axis.tags[0] === String(labels)) return
  const ticker = new Bokeh.Models.FixedTicker({ticks: labels.map(([at]) => at)})
  axis.setv({tags: [String(labels)], ticker, major_label_overrides: new Map(labels.filter(([, words]) => words))})
}

// An axis in √ℓ, on which the narrow low bands get as much room as the wide high ones.
class MultipoleAxis {
  range = new Bokeh.Models.Range1d({start: 0, end: 1, min_interval: 1})

  constructor(count) {
    this.count = count
    this.range.change.connect(() => redraw())
  }

  unzoom = () => this.range.bounds && setRange(this.range, ...this.range.bounds)

  get isZoomed() {
    const {start, end, bounds} = this.range
    return end - start < 0.999 * (bounds[1] - bounds[0])
  }

  // It ends at the multipole `top`. Its ticks are round multipoles, and round angles 180°/ℓ.
  show(plots, top) {
    if (this.top !== top) (this.top = top), (this.range.bounds = [0.6, 1.01 * Math.sqrt(top + 1)]), this.unzoom()
    const {start, end} = this.range, apart = (end - start) / this.count
    const spaced = (labels, room) => labels.reduce((kept, one) => (one[0] > start && one[0] <= end && !(one[0] - kept.at(-1)?.[0] < room) ? [...kept, one] : kept), [])
    const labelled = (every) => spaced(every.filter(Number.isInteger).map((ell) => [Math.sqrt(ell), String(ell)]), apart / 1.6)
    let ticks = labelled([1, 10, 100, 1000, 10000].flatMap((power) => [1, 1.5, 2, 3, 5, 7].map((n) => n * power)).slice(2))
    const step = Math.max(10 ** Math.floor(Math.log10((end ** 2 - start ** 2) / 4)), 1)
    if (ticks.length < 3) ticks = labelled(Array.from({length: 50}, (_, i) => step * (Math.floor(start ** 2 / step) + i)))
    const angles = [90, 30, 10, 5, 3, 2, 1, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02].map((angle) => [Math.sqrt(180 / angle), `${angle}°`])
    for (const {xRange, below, above} of plots) setRange(xRange, start, end), setTicks(below, ticks), above && setTicks(above, spaced(angles, apart / 1.5))
  }
}

function shadeBand(context, plot, [first, last]) {
  const [left, right] = [first - 0.5, last + 0.5].map((ell) => plot.x(Math.sqrt(ell)))
  context.beginPath()
  context.rect(left, 0, right - left, plot.frame.height)
  flood(context, look.accent, 0.13)
}
