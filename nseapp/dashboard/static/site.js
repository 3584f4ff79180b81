// The static site's stand-in for the server: the state, its address, and the scenes.
// A page on a disk may not fetch, so each part of the site is a script, which calls `arrived`.

const EXPLORE = SITE.explore.name, VIEW = {relative: false, compare: "experiments", beside: "maps"}
const START = {lesson: "opening", dials: {}, bookmark: "", ask: "", dark: false, presenting: false, round: 0, universe: SITE.planck, guess: null, ...VIEW}
const NAMES = Object.keys(SITE.lessons = Object.fromEntries(SITE.lessons))
const isLesson = (name) => NAMES.includes(name)
let state

// The address has the keys of the served page, so a link to a lesson or a round opens in either.
function fromAddress() {
  const said = {}
  for (const [key, word] of new URLSearchParams(location.search)) {
    try { said[key] = JSON.parse(word) } catch { said[key] = word }
  }
  const six = (values) => Array.isArray(values) && values.length === 6 && values.every(Number.isFinite) ? within(values) : null
  const isGame = said.tab === "cosmology" && !SITE.route.includes(said.lesson)
  return {
    lesson: isLesson(said.lesson) || said.lesson === EXPLORE ? said.lesson : isGame ? "" : said.tab === "explore" ? EXPLORE : "opening",
    dials: said.dials?.constructor === Object ? said.dials : {},
    bookmark: isLesson(said.bookmark) ? said.bookmark : "",
    ask: ["question", "answer"].includes(said.ask) ? said.ask : "",
    dark: said.dark === true,
    presenting: said.presenting === true,
    relative: said.relative === true,
    compare: said.compare === "groups" ? "groups" : VIEW.compare,
    beside: said.beside === "needlet" ? "needlet" : VIEW.beside,
    round: Number.isSafeInteger(said.round) && said.round > 0 ? said.round : Number(isGame),
    universe: six(said.universe) ?? SITE.planck,
    guess: six(said.guess),
  }
}

const within = (values) => SITE.limits.map(([low, high], i) => Math.min(Math.max(values[i], low), high))
const asked = new URLSearchParams(location.search).get("kiosk")
const kiosk = asked === null ? SITE.kiosk : asked === "" ? 90 : Math.max(Number(asked) || 0, 0)

function address() {
  const query = new URLSearchParams(state.lesson ? {} : {tab: "cosmology"})
  for (const [key, value] of Object.entries(state)) {
    if (JSON.stringify(value) !== JSON.stringify(START[key])) query.set(key, typeof value === "string" ? value : JSON.stringify(value))
  }
  if (asked !== null) query.set("kiosk", kiosk)
  return `?${query}`
}

// One press, or one whole drag, is one step of Back. Browsers limit how often the address may change.
let isNewStep = true, writing
function writeAddress() {
  clearTimeout(writing)
  writing = null
  if (address() !== location.search) history[isNewStep ? "pushState" : "replaceState"](null, "", address())
  isNewStep = false
}
function beginStep() {
  if (writing) writeAddress()
  isNewStep = true
}

const parts = {}, loading = {}
const arrived = (name, part) => (parts[name] = part)
function load(name) {
  return (loading[name] ??= new Promise((resolve, reject) => {
    const failed = () => (delete loading[name], reject(new Error(name)))
    document.head.append(Object.assign(document.createElement("script"), {src: `parts/${name}.js`, onload: resolve, onerror: failed}))
  }))
}

const complain = ({message}) => fill({notices: `<p>parts/${message}.js could not be loaded. Check the connection, or copy the whole folder, and reload.</p>`})

// A lesson's pictures are fetched in the order of their distance from the dials' start.
const fetched = {}
async function prefetch(name) {
  const waiting = (fetched[name] ??= [...parts[name].pictures])
  root.dataset.loaded = ""
  const next = async () => {
    while (waiting.length && state.lesson === name) {
      await new Promise((done) => Object.assign(new Image(), {onload: done, onerror: done, src: waiting.shift()}))
    }
  }
  await Promise.all([next(), next(), next()])
  if (state.lesson === name) root.dataset.loaded = name
}

function positions(name) {
  return Object.fromEntries(SITE.lessons[name].map(([key, stops, start]) => {
    const wanted = Number.isFinite(state.dials[key]) ? state.dials[key] : start
    return [key, stops.reduce((best, stop) => (Math.abs(stop - wanted) < Math.abs(best - wanted) ? stop : best))]
  }))
}

let entered
function drawLesson(name, values) {
  const {words, pieces, slots, scenes} = parts[name]
  const index = SITE.lessons[name].reduce((before, [key, stops]) => before * stops.length + stops.indexOf(values[key]), 0)
  fill({lesson: words[Number(state.ask === "question")]})
  fill(Object.fromEntries(slots.map((slot, i) => [slot, scenes[index][i].map((piece) => pieces[piece]).join("")])))
  if (entered !== name) (entered = name), prefetch(name)
}

function draw() {
  const {lesson, ask, dark, presenting} = state
  const isExplore = lesson === EXPLORE, part = isLesson(lesson) ? lesson : isExplore ? "explore" : lesson ? null : "game"
  const values = isLesson(lesson) ? positions(lesson) : {}
  const isLoaded = !part || (parts[part] && !(isExplore && typeof followExplore === "undefined"))
  if (!isLoaded) {
    fill(Object.fromEntries(all(".lesson [id]").map(({id}) => [id, ""])))
    Promise.all([part, ...(isExplore ? ["plots"] : [])].map(load)).then(draw, complain)
  } else {
    fill({notices: ""})
    if (part === "game") drawGame(parts.game, state)
    else if (isExplore) drawExplore(state.dials)
    else if (part) drawLesson(part, values)
  }
  if (part !== entered) entered = null
  flagStage({
    screen: isLesson(lesson) ? "lesson" : lesson === "opening" ? lesson : "tabs",
    folded: String(!isExplore), relative: String(state.relative), compare: state.compare, beside: state.beside, pinned: String(Boolean(ghost)),
    lesson, ask, tab: isExplore ? "explore" : lesson ? "" : "cosmology", dark: String(dark), presenting: String(presenting),
    guessing: String(!lesson), revealed: String(Boolean(state.guess)), drawn: isLoaded ? "fresh" : "working",
    dial: JSON.stringify(values),
    universe: JSON.stringify(Object.fromEntries(SITE.parameters.map((key, i) => [key, state.universe[i]]))),
  })
  const here = isExplore ? "lesson" : isLesson(lesson) ? "learn" : lesson ? "" : "guess"
  for (const button of all(".top nav button")) button.ariaCurrent = button.dataset.action === here ? "page" : null
}

const nextRound = () => ({round: state.round + 1, guess: null, universe: SITE.planck})

// Each lesson opens as it was last left.
let left = {}
function goTo(page) {
  if (page === "game") return {...goTo(""), ...(!state.round && nextRound())}
  if (page === state.lesson) return {}
  left[state.lesson] = {dials: state.dials, ask: state.ask}
  const last = isLesson(state.lesson) ? state.lesson : state.bookmark
  const {dials = {}, ask} = left[page] ?? {}
  if (!isLesson(page)) return {lesson: page, bookmark: last, dials}
  return {lesson: page, bookmark: "", dials, ask: state.ask && (ask || "question")}
}

const ACTIONS = {
  lesson: goTo,
  learn: () => (isLesson(state.lesson) ? {} : goTo(state.bookmark || NAMES[0])),
  turn(pages) {
    if (pages > 0 && isLesson(state.lesson) && state.ask === "question") return {ask: "answer"}
    const here = SITE.route.indexOf(state.lesson || "game")
    return goTo(SITE.route[here + Number(pages)] ?? SITE.route[here])
  },
  ask: () => ({ask: state.ask ? "" : "question"}),
  dial: (moved) => ({dials: {...state.dials, ...moved}}),
  choose: ([key, value]) => (key === "tab" ? goTo(EXPLORE) : {[key]: value}),
  slide: ({number}) => slid(number),
  reset: () => ({dials: {}, ...VIEW}),
  pin: () => pin(),
  toggle: (key) => ({[key]: !state[key]}),
  guess(wanted) {
    if (wanted === "stop") return goTo("opening")
    return {...goTo("game"), ...((wanted === "start" || state.guess) && nextRound())}
  },
  universe: (moved) => ({universe: SITE.parameters.map((key, i) => moved[key] ?? state.universe[i])}),
  reveal: () => ({guess: state.guess ?? state.universe}),
}

function send(action, value) {
  if (!(action in ACTIONS)) return // It is for a server.
  state = {...state, ...ACTIONS[action](value)}
  draw()
  writing ??= setTimeout(writeAddress, 350)
}

let idle
function stayAwake() {
  clearTimeout(idle)
  if (!kiosk) return
  idle = setTimeout(() => {
    state = {...START, dark: state.dark, presenting: state.presenting}
    left = {}
    ghost = null
    isNewStep = false
    writeAddress()
    draw()
  }, 1000 * kiosk)
}

const phone = matchMedia("(max-width: 700px)")
function restore() {
  clearTimeout(writing)
  writing = null
  state = fromAddress()
  state.presenting &&= !phone.matches // A phone has no room for a projector's type.
  draw()
}

addEventListener("popstate", restore)
addEventListener("pointerdown", beginStep, true)
addEventListener("keydown", (event) => event.repeat || beginStep(), true)
for (const type of ["pointerdown", "pointermove", "keydown", "wheel"]) addEventListener(type, stayAwake, true)
followButtons(send)
followStage(send)
restore()
stayAwake()
