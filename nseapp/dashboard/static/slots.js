// What the served page and the static site do alike: fill slots, set flags, and report clicks.

const root = document.documentElement
const all = (selector, within = document) => [...within.querySelectorAll(selector)]
const byId = (id) => document.getElementById(id)

const unfold = (element) => element && element.closest("details")?.setAttribute("open", "")

// Whatever had the focus keeps it, with its caret, and what was unfolded stays so.
const filled = new WeakMap()
function fill(slots) {
  for (const [id, markup] of Object.entries(slots)) {
    const slot = byId(id)
    if (!slot || filled.get(slot) === markup) continue
    const identity = (element) => element.name || element.dataset.value || element.dataset.choose
    const active = document.activeElement, focused = slot.contains(active) && identity(active)
    const draftOf = (element) => element.form?.dataset.draft
    const {selectionStart, selectionEnd} = active, draft = draftOf(active)
    const unfolded = all("form [open] > summary", slot).map((summary) => summary.textContent)
    slot.innerHTML = markup
    filled.set(slot, markup)
    all("summary", slot).filter((summary) => unfolded.includes(summary.textContent)).forEach(unfold)
    all("form[data-draft]", slot).forEach((form) => openDraft(form))
    all("[data-action=ask]", slot).forEach((button) => (button.ariaPressed = Boolean(root.dataset.ask)))
    const heir = focused && all("input, select, button, a", slot).find((element) => identity(element) === focused && draftOf(element) === draft)
    if (heir) unfold(heir), heir.focus({preventScroll: true})
    if (heir && Number.isInteger(selectionStart)) heir.setSelectionRange(selectionStart, selectionEnd)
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
  for (const select of all("select[data-choose]")) select.value = flags[select.dataset.choose] ?? select.value
  document.querySelector("[data-action=pin]").ariaPressed = flags.pinned === "true"
  for (const button of all("[data-action=ask]")) button.ariaPressed = Boolean(flags.ask)
}

function followButtons(send) {
  document.addEventListener("click", (event) => {
    const target = event.target.closest("button, a[data-action], a[data-choose]")
    if (!target || event.ctrlKey || event.metaKey) return
    // A first click may put another button under the pointer, for which the second is not meant.
    if (event.detail > 1 && target.closest("[data-once]")) return event.preventDefault()
    const {action, value, choose, toggle} = target.dataset
    if (action) event.preventDefault(), send(action, value)
    if (choose) event.preventDefault(), send("choose", [choose, value ?? null])
    if (toggle) send("toggle", toggle)
  })
}
