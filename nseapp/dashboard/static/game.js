// Guess the universe, in the browser: engine/emulator.py for TT, a χ², and a patch of the sky.

const dot = (x, y) => x.reduce((sum, value, i) => sum + value * y[i], 0)

function coordinates(universe) {
  const [baryons, darkMatter, hubble, , , tau] = universe
  const h = hubble / 100, matter = (baryons + darkMatter + 0.00064) / h ** 2
  const rate = 1 + (tau * h * matter) / (0.0385 * baryons)
  const then = ((rate ** 2 - 1 + matter) / matter) ** (-1 / 6)
  const first = 1090 ** -0.5, step = (1 - first) / 399
  const slope = (i, a = first + i * step) => a / Math.sqrt(4.18e-5 / h ** 2 + matter * a ** 2 + (1 - matter) * a ** 8)
  const time = [0]
  for (let i = 1; i < 400; i++) time.push(time[i - 1] + (slope(i - 1) + slope(i)) / 2)
  const place = (then - first) / step, before = Math.floor(place)
  const atThen = time[before] + (place - before) * (time[before + 1] - time[before])
  return [...universe, time[399] / atThen - 1].map(Math.log)
}

// D_ℓ in µK², from ℓ = 0. The cubic through the four nearest nodes stands in for a spline.
function emulate({points, lengths, stretch, weights, components, nodes, lmax}, universe) {
  const here = coordinates(universe)
  const kernel = points.map((point) => {
    const r = Math.sqrt(5) * Math.hypot(...point.map((value, i) => (here[i] - value) / lengths[i]))
    return (1 + r + (r * r) / 3) * Math.exp(-r)
  })
  const amounts = weights.map((column) => dot(kernel, column))
  const curve = components.map((row) => dot(amounts, row))
  const logStretch = dot(kernel, stretch)
  const dl = [0, 0]
  for (let ell = 2, first = 0; ell <= lmax; ell++) {
    const x = ell * Math.exp((logStretch * ell ** 2) / (ell ** 2 + 60 ** 2))
    while (first + 4 < nodes.length && nodes[first + 2] < x) first++
    const near = nodes.slice(first, first + 4)
    const shares = near.map((node) => near.reduce((share, other) => (other === node ? share : (share * (x - other)) / (node - other)), 1))
    dl.push(Math.exp(dot(shares, curve.slice(first, first + 4))))
  }
  return dl
}

function chiSquared(game, round, dl) {
  const residuals = game.windows.map((row, band) => dot(row, dl) - round.power[band])
  const pulls = game.whiten.map((row) => dot(row, residuals))
  return Math.round(dot(pulls, pulls)).toLocaleString("en")
}

const SIDE = 256
function fourier(real, imaginary, start, stride) {
  for (let i = 1, j = 0; i < SIDE; i++) {
    let bit = SIDE >> 1
    for (; j & bit; bit >>= 1) j ^= bit
    j ^= bit
    const a = start + i * stride, b = start + j * stride
    if (i < j) [real[a], real[b], imaginary[a], imaginary[b]] = [real[b], real[a], imaginary[b], imaginary[a]]
  }
  for (let half = 1; half < SIDE; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cos = Math.cos((Math.PI * k) / half), sin = Math.sin((Math.PI * k) / half)
      for (let i = k; i < SIDE; i += 2 * half) {
        const a = start + i * stride, b = a + half * stride
        const x = real[b] * cos - imaginary[b] * sin, y = real[b] * sin + imaginary[b] * cos
        real[b] = real[a] - x, imaginary[b] = imaginary[a] - y, real[a] += x, imaginary[a] += y
      }
    }
  }
}

// Its phases are fixed, so that the same spots follow the sliders.
function paintSky(canvas, {degrees, limit, palette}, dl) {
  const real = new Float64Array(SIDE * SIDE), imaginary = new Float64Array(SIDE * SIDE)
  const width = (degrees * Math.PI) / 180, wave = (i) => Math.min(i, SIDE - i)
  for (let at = 0, seed = 1; at < real.length; at++) {
    seed = (seed * 48271) % 2147483647
    const ell = Math.round((2 * Math.PI * Math.hypot(wave(at % SIDE), wave(Math.floor(at / SIDE)))) / width)
    const size = ell > 1 && ell < dl.length ? Math.sqrt((4 * Math.PI * dl[ell]) / (ell * (ell + 1))) / width : 0
    real[at] = size * Math.cos(seed), imaginary[at] = size * Math.sin(seed)
  }
  for (let i = 0; i < SIDE; i++) fourier(real, imaginary, i * SIDE, 1)
  for (let i = 0; i < SIDE; i++) fourier(real, imaginary, i, SIDE)
  const picture = new ImageData(SIDE, 0.75 * SIDE)
  for (let at = 0; 4 * at < picture.data.length; at++) {
    const shade = Math.min(Math.max(real[at] / limit / 2 + 0.5, 0), 1)
    picture.data.set(palette[Math.floor(shade * (palette.length - 1))], 4 * at)
  }
  Object.assign(canvas, {width: picture.width, height: picture.height}).getContext("2d").putImageData(picture, 0, 0)
}

function drawGame(game, {round: number, universe, guess}) {
  const round = game.rounds[(number - 1) % game.rounds.length], isRevealed = Number(Boolean(guess))
  const dl = emulate(game.emulator, universe)
  const said = guess && [...game.hidden.map((i) => Number(guess[i].toPrecision(3))), chiSquared(game, round, emulate(game.emulator, guess))]
  fill({
    ...game.slots,
    universe_round: `Round ${number}.`,
    universe_curve: round.charts[isRevealed],
    universe_legend: game.legends[isRevealed],
    universe_chi2: game.sentence.replace("{}", chiSquared(game, round, dl)),
    universe_answer: guess ? round.answer.replaceAll("{}", () => said.shift()) : "",
  })
  const line = game.curve.map(([ell, x]) => `${x},${(100 - (100 * dl[ell]) / game.highest).toFixed(2)}`)
  all("#universe_curve polyline").at(-1).setAttribute("points", line.join(" "))
  paintSky(byId("universe_picture").firstChild, game.sky, dl)
}
