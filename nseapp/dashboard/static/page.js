// The browser's half of visit.py: it fills slots, sets flags, and reports what is clicked.
// The other scripts that visit.py lists go in front of this one.

const widgets = () => all("aside .bk-panel-models-layout-Column").flatMap((column) => all(".control", column.shadowRoot))

// Bokeh's widgets have no accessible names, and its sliders no hints.
function labelWidgets(hints) {
  for (const widget of widgets()) {
    const name = [...widget.classList].find((c) => c.startsWith("is-")).slice(3)
    const [label, hint] = hints[name] ?? []
    const parts = all("[role=slider], select, .bk-btn-group", widget.shadowRoot)
    if (widget.title !== hint) widget.title = hint
    parts.forEach((part, i) => {
      if (part.ariaDescription === hint) return
      part.ariaLabel = parts.length > 1 ? `${label}, ${i ? "last" : "first"}` : label
      part.ariaDescription = hint
      if (part.matches(".bk-btn-group")) part.role = "group"
    })
    for (const button of all("button", widget.shadowRoot)) button.ariaPressed = button.matches(".bk-active")
  }
}

function flag(flags) {
  const {browser, ...rest} = flags
  if (browser) document.cookie = `nseapp_browser=${browser}; SameSite=Strict; max-age=604800`
  flagStage(rest)
  for (const button of all(".top nav button")) {
    const here = flags.screen === "tabs" ? button.dataset.value === flags.tab : flags.screen === "lesson" && button.dataset.action === "learn"
    if (here && !button.ariaCurrent) button.scrollIntoView({block: "nearest", inline: "nearest"})
    button.ariaCurrent = here ? "page" : null
  }
  for (const button of all(".pairs button")) button.ariaPressed = button.dataset.value === flags[button.dataset.choose]
  const count = document.querySelector("[name=count]")
  if (flags.skies && count.defaultValue !== flags.skies) count.value = count.defaultValue = flags.skies
  for (const option of all("[data-needs]")) option.hidden = ![...option.dataset.needs].every((f) => flags.fields?.includes(f))
  for (const page of all("[data-page]")) page.inert = !flags.ready?.split(" ").includes(page.dataset.page)
}

// MathJax comes with Bokeh and draws its own glyphs, so it needs no network and no fonts.
let typesetting
function explain(terms) {
  for (const term of all("[data-term]")) term.hidden = !terms.includes(term.dataset.term)
  document.querySelector("dialog").showModal()
  typesetting ??= Object.assign(document.head.appendChild(document.createElement("script")), {
    src: document.querySelector("script[src*='/bokeh.min.js']").src.replace(/bokeh\.min\.js.*/, "bokeh-mathjax.min.js"),
    onload() {
      for (const element of all("[data-tex]")) {
        element.append(typeset(element.dataset.tex))
        Object.assign(element, {role: "img", ariaLabel: element.dataset.tex})
      }
    },
  })
}

function download(name, data) {
  const href = URL.createObjectURL(new Blob([data]))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

export function render({model, view}) {
  const send = (action, value = null) => model.send_msg({action, value})
  const hear = followExplore(send)
  model.on("msg:custom", (message) => {
    if ("explore" in message) hear(message.explore)
    if ("slots" in message) fill(message.slots)
    if ("download" in message) download(message.download, message.data)
  })
  followButtons(send)
  document.addEventListener("click", ({target}) => {
    const terms = target.closest("button")?.dataset.terms
    if (terms) explain(terms.split(" "))
  })
  document.addEventListener("change", ({target}) => {
    const {action, value, choose} = target.dataset
    if (choose) send("choose", [choose, target.value])
    else if (action) send(action, target.type === "checkbox" ? [value, target.checked] : target.value)
  })
  document.addEventListener("submit", (event) => {
    if (!event.target.dataset.action) return
    event.preventDefault()
    send(event.target.dataset.action, Object.fromEntries(new FormData(event.target, event.submitter)))
  })
  const folded = document.querySelector("details[data-action]")
  folded.addEventListener("toggle", () => send(folded.dataset.action))
  const dialog = document.querySelector("dialog")
  dialog.addEventListener("click", (event) => event.target === dialog && dialog.close())
  // Events that move within Bokeh's shadow trees never leave them, but these two do.
  for (const type of ["pointermove", "keyup"]) {
    document.querySelector("aside").addEventListener(type, (event) => {
      const hint = event.composedPath().find((element) => element.title)?.title
      if (hint && byId("hint").textContent !== hint) byId("hint").textContent = hint
    })
  }
  followHistory(model, send)
  followForms(model, send)
  followUploads(model, send)
  followStage(send)

  model.on("slots", () => fill(model.slots))
  model.on("flags", () => flag(model.flags))
  // A phone has no room for a projector's type, which a lecturer's link would bring along.
  const phone = matchMedia("(max-width: 700px)")
  phone.onchange = () => phone.matches && send("choose", ["presenting", false])
  fill(model.slots)
  flag(model.flags)
  // Widgets redraw themselves when their bounds or options change, and say nothing of it.
  setInterval(() => labelWidgets(model.hints), 300)
  setTimeout(() => {
    const sayIfVisible = () => send("visible", !document.hidden)
    document.addEventListener("visibilitychange", sayIfVisible)
    sayIfVisible()
    watchConnection(model, view.model.document, send)
    phone.onchange()
    if (folded.open) send(folded.dataset.action)
  })
  return document.createElement("span")
}
