// The lessons' controls, a clicker's keys, and cards that fill the screen.

function showDial(input) {
  if (input.type !== "range") return
  const {words, unit} = input.dataset, decimals = (text) => Number(text).toFixed(6).replace(/0+$/, "").split(".")[1].length
  const digits = Math.max(decimals(input.step), decimals(input.min))
  input.ariaValueText = words ? words.split("|")[input.value] : input.valueAsNumber.toFixed(digits) + unit
  input.previousElementSibling.textContent = input.ariaValueText
}

// An echo of an earlier position must not pull a slider back under the finger.
let touched = 0, settling
function setDials(flags) {
  clearTimeout(settling)
  if (Date.now() < touched + 500) settling = setTimeout(() => setDials(flags), 250)
  for (const input of document.querySelectorAll("input[data-dial]")) {
    const value = JSON.parse(flags[input.dataset.dial] ?? "{}")[input.name]
    if (value !== undefined && Date.now() >= touched + 500) {
      if (input.type === "radio") input.checked = Number(input.value) === value
      else input.value = value
    }
    showDial(input)
  }
}

function fillScreen(card) {
  const full = document.querySelector(".card.full")
  full?.classList.remove("full")
  if (!full) card?.classList.add("full")
}

function followStage(send) {
  const flags = document.documentElement.dataset
  const isOnRoute = () => flags.screen !== "tabs" || flags.lesson || (flags.tab === "cosmology" && flags.guessing === "true")
  const waiting = {}
  const move = (action, values) => {
    touched = Date.now()
    if (!waiting[action]) setTimeout(() => (send(action, waiting[action]), delete waiting[action]), 30)
    waiting[action] = {...waiting[action], ...values}
  }
  document.addEventListener("input", ({target}) => {
    const {dial, resets} = target.dataset
    if (!dial) return
    if (resets) document.querySelector(`[data-dial][name=${resets}]`).checked = true
    move(dial, {[target.name]: Number(target.value), ...(resets && {[resets]: 0})})
    showDial(target)
  })
  // A clicker sends arrows, which a control that was just used would take for itself.
  document.addEventListener("click", ({target}) => isOnRoute() && !target.matches(":focus-visible") && target.blur())

  const over = document.getElementById("scene0_over")
  const drag = (event) => {
    if (!event.buttons || !document.querySelector("[data-drag]") || !over.firstChild) return
    const {x, y} = new DOMPoint(event.clientX, event.clientY).matrixTransform(over.firstChild.getScreenCTM().inverse())
    over.setPointerCapture(event.pointerId)
    move("dial", {x: x / 4, y: 100 - y / 3})
  }
  over.onpointerdown = over.onpointermove = drag

  for (const card of document.querySelectorAll(".card:has(> .plot)")) {
    const button = card.querySelector("header").appendChild(document.createElement("button"))
    Object.assign(button, {className: "enlarge", title: "Fill the screen, or go back (F)", ariaLabel: "Fill the screen"})
    button.innerHTML = '<svg viewBox="0 0 12 12"><path d="M1 4V1h3M8 1h3v3M11 8v3H8M4 11H1V8"/></svg>'
    button.onclick = () => fillScreen(card)
  }
  addEventListener("keydown", (event) => {
    const target = event.composedPath()[0], key = event.key
    if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return
    if (target.matches?.("select, textarea, input:not([type=range], [data-dial], [type=checkbox])")) return
    if (key === "Escape") fillScreen(null)
    if (key.toLowerCase() === "f") fillScreen(document.querySelector(".card:has(> .plot):hover") ?? target.closest?.(".card:has(> .plot)"))
    const way = {PageDown: 1, ArrowRight: 1, ArrowDown: 1, PageUp: -1, ArrowLeft: -1, ArrowUp: -1}[key]
    if (!way || !isOnRoute() || (target.matches?.("input") && key.startsWith("Arrow"))) return
    event.preventDefault()
    send("turn", way)
  })
}
