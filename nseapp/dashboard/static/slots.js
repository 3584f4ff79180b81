// What the served page and the static site do alike: fill slots, set flags, and report clicks.

const root = document.documentElement
const all = (selector, within = document) => [...within.querySelectorAll(selector)]
const byId = (id) => document.getElementById(id)

const filled = new WeakMap()
function fill(slots) {
  for (const [id, markup] of Object.entries(slots)) {
    const slot = byId(id)
    if (!slot || filled.get(slot) === markup) continue
    const identity = (element) => element.name || element.dataset.value
    const focused = slot.contains(document.activeElement) && identity(document.activeElement)
    slot.innerHTML = markup
    filled.set(slot, markup)
    all("form[data-draft]", slot).forEach((form) => openDraft(form))
    all("[data-action=ask]", slot).forEach((button) => (button.ariaPressed = Boolean(root.dataset.ask)))
    if (focused) all("input, button, a", slot).find((element) => identity(element) === focused)?.focus({preventScroll: true})
    slot.querySelector("[autofocus]")?.focus()
    all("[data-dial]", slot).forEach(showDial)
  }
}

function flagStage(flags) {
  if (root.dataset.lesson !== flags.lesson || root.dataset.tab !== flags.tab) {
    document.querySelector("main").scrollTop = 0
    fillScreen(null)
  }
  for (const [key, value] of Object.entries(flags)) if (root.dataset[key] !== value) root.dataset[key] = value
  setDials(flags)
  for (const button of all("[data-toggle]")) button.ariaPressed = flags[button.dataset.toggle]
  for (const button of all("[data-action=ask]")) button.ariaPressed = Boolean(flags.ask)
}

function followButtons(send) {
  document.addEventListener("click", (event) => {
    const target = event.target.closest("button, a[data-action], a[data-choose]")
    if (!target || event.ctrlKey || event.metaKey) return
    const {action, value, choose, toggle} = target.dataset
    if (action) event.preventDefault(), send(action, value)
    if (choose) event.preventDefault(), send("choose", [choose, value ?? null])
    if (toggle) send("toggle", toggle)
  })
}
