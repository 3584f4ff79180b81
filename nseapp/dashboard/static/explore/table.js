// The points between the table's cells. What is smooth there is D_ℓ less the theory's, and the
// logarithm of the error bar over its unit, against ln(opening) and against the threshold's logit.

const HIGHEST_THRESHOLD = 0.997 // As in the engine: any above it means the same.
const logit = (threshold) => -Math.log(1 / Math.min(threshold, HIGHEST_THRESHOLD) - 1)
const ascending = (map) => [...map].sort(([a], [b]) => a - b)

// Of [place, item] in order: the two items around a place, and how far it is from the first.
function around(items, place) {
  const next = items.findIndex(([at]) => at >= place)
  if (next <= 0 || items[next][0] === place) return [items.at(next)[1], null, 0]
  const [[low, a], [high, b]] = [items[next - 1], items[next]]
  return [a, b, (place - low) / (high - low)]
}

// Where a band is empty on one side, the nearer side decides.
function along(items, place, read = (item) => item) {
  const [a, b, share] = around(items, place), first = read(a), second = b && read(b)
  if (!b) return first
  return Float64Array.from(first, (value, i) => {
    const mixed = value + (second[i] - value) * share
    return Number.isFinite(mixed) ? mixed : share < 0.5 ? value : second[i]
  })
}

// Band j's numbers at any opening and threshold. A row that does not span the thresholds borrows
// its course along them from those that do.
function surface(cells, j, read) {
  const byOpening = new Map()
  for (const cell of cells.filter(({bands}) => bands.includes(j))) {
    const x = Math.log(cell.windows.openings[j])
    byOpening.set(x, (byOpening.get(x) ?? new Map()).set(logit(cell.thresholds[j]), read(cell)))
  }
  const rows = ascending(byOpening).map(([x, row]) => [x, ascending(row)])
  if (!rows.length) return () => null
  const whole = rows.filter(([, row]) => row.length > 4 && row[0][0] <= logit(0.05) && row.at(-1)[0] >= logit(1))
  const inRows = (some, x, y) => along(some, x, (row) => along(row, y))
  if (!whole.length) return (opening, threshold) => inRows(rows, Math.log(opening), logit(threshold))
  const less = (a, b) => Float64Array.from(a, (value, i) => value - b[i] || 0)
  const offsets = rows.map(([x, row]) => [x, row.map(([y, values]) => [y, less(values, inRows(whole, x, y))])])
  return (opening, threshold) => {
    const x = Math.log(opening), y = logit(threshold), offset = inRows(offsets, x, y)
    return Float64Array.from(inRows(whole, x, y), (value, i) => value + offset[i])
  }
}

function bandOfTable(cells, j) {
  const windows = ascending(new Map([...shelf.windows.values()].map((one) => [Math.log(one.openings[j]), one])))
  const smooth = ({dl, error, windows: {theory, error_unit}, total_weight}) => [
    ...dl.map((row) => row[j] - theory[j]),
    ...error.map((row) => Math.log(row[j] / error_unit[j])),
    Math.log(total_weight?.[j]),
  ]
  return {
    window: (opening) => along(windows, Math.log(opening), (one) => [one.ell[j], one.theory[j], one.size[j], one.error_unit[j]]),
    outline: (opening) => along(windows, Math.log(opening), (one) => one.outlines[j]),
    points: surface(cells, j, smooth),
    bias: surface(cells.filter(({bias}) => bias), j, ({bias}) => [bias[j]]),
  }
}

const knownCells = () => (shelf.cells.size ? [...shelf.cells.values()] : shelf.sketch ? [shelf.sketch] : [])
const table = ({bands}) => (shelf.table ??= shelf.windows.size ? bands.map((_, j) => bandOfTable(knownCells(), j)) : null)
const holds = (cell, at, j) => cell.is_exact && cell.bands.includes(j) && cell.windows.openings[j] === at.openings[j] && cell.thresholds[j] === at.thresholds[j]

// The points where the sliders are, or nothing if there is no cell. `exact` is their own cell.
function pointsAt(at) {
  const [some] = knownCells()
  if (!some) return null
  const exact = [...shelf.cells.values()].findLast((cell) => at.bands.every((_, j) => holds(cell, at, j)))
  const count = some.names.length, columns = () => some.names.map(() => [])
  const points = {exact, pair: at.pair, names: some.names, dl: columns(), error: columns(), ell: [], theory: [], size: [], bias: [], weight: []}
  table(at).forEach((band, j) => {
    const opening = at.openings[j], threshold = at.thresholds[j]
    const [ell, theory, size, unit] = band.window(opening), smooth = band.points(opening, threshold) ?? []
    some.names.forEach((_, k) => {
      points.dl[k][j] = exact ? exact.dl[k][j] : theory + smooth[k]
      points.error[k][j] = exact ? exact.error[k][j] : unit * Math.exp(smooth[count + k])
    })
    points.bias[j] = exact?.bias?.[j] ?? band.bias(opening, threshold)?.[0] ?? NaN
    points.weight[j] = shelf.cells.size ? Math.exp(smooth[2 * count]) : NaN
    ;[points.ell[j], points.theory[j], points.size[j]] = [ell, theory, size]
  })
  return points
}
