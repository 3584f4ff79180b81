// The browser's half of visit.py: it fills slots, sets flags, and reports what is clicked.
// The script of internals.py, history.js, connection.js and stage.js go in front of this one.

const CHUNK = 4 * 2 ** 20
const root = document.documentElement
const all = (selector, within = document) => [...within.querySelectorAll(selector)]
const byId = (id) => document.getElementById(id)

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

function showFields(form) {
  for (const label of all("[data-if]", form)) {
    const [name, wanted] = label.dataset.if.split("=")
    const {value} = form.elements.namedItem(name)
    label.hidden = wanted === "*" ? !value : !wanted.split(" ").includes(value)
  }
}

const filled = new WeakMap()
function fill(slots) {
  for (const [id, markup] of Object.entries(slots)) {
    const slot = byId(id)
    if (!slot || filled.get(slot) === markup) continue
    const identity = (element) => element.name || element.dataset.value
    const focused = slot.contains(document.activeElement) && identity(document.activeElement)
    slot.innerHTML = markup
    filled.set(slot, markup)
    all("form", slot).forEach(showFields)
    if (focused) all("input, button, a", slot).find((element) => identity(element) === focused)?.focus({preventScroll: true})
    slot.querySelector("[autofocus]")?.focus()
    all("[data-dial]", slot).forEach(showDial)
  }
}

function flag(flags) {
  const {query, address, browser, ...rest} = flags
  if (browser) document.cookie = `nseapp_browser=${browser}; SameSite=Strict; max-age=604800`
  if (root.dataset.lesson !== flags.lesson || root.dataset.tab !== flags.tab) {
    document.querySelector("main").scrollTop = 0
    fillScreen(null)
  }
  for (const [key, value] of Object.entries(rest)) if (root.dataset[key] !== value) root.dataset[key] = value
  setDials(flags)
  for (const select of all("select[data-choose]")) select.value = flags[select.dataset.choose] ?? select.value
  for (const button of all("[data-toggle]")) button.ariaPressed = flags[button.dataset.toggle]
  for (const button of all(".top nav button")) {
    const here = flags.screen === "tabs" ? button.dataset.value === flags.tab : button.dataset.action === flags.screen
    button.ariaCurrent = here ? "page" : null
  }
  for (const button of all("button[data-choose=pair]")) button.ariaPressed = button.dataset.value === flags.pair
  document.querySelector("[data-action=pin]").ariaPressed = flags.pinned === "true"
  for (const option of all("[data-needs]")) option.hidden = ![...option.dataset.needs].every((f) => flags.fields?.includes(f))
  for (const page of all("[data-page]")) page.inert = !flags.ready?.split(" ").includes(page.dataset.page)
  if (query) remember(query, address)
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

function offerFiles(names) {
  for (const select of all("select[data-files]")) {
    const known = [...select.options].map((option) => option.value)
    for (const name of names) if (!known.includes(name)) select.add(new Option(name, name))
  }
}

export function render({model, view}) {
  const send = (action, value = null) => model.send_msg({action, value})
  let answer

  // One chunk at a time, each acknowledged, so that no message nears the socket's size limit.
  async function upload(files) {
    const status = byId("upload_status"), input = document.querySelector("input[type=file]")
    if (input.disabled || !files.length) return
    input.disabled = true
    send("choose", ["tab", "experiments"])
    while (!root.dataset.ready?.includes("experiments")) await new Promise((resolve) => setTimeout(resolve, 50))
    status.innerHTML = "<progress aria-label='Upload'></progress><span></span>"
    let accepted = true
    try {
      for (const file of files) {
        for (let offset = 0; accepted && (offset < file.size || !offset); offset += CHUNK) {
          status.firstChild.value = offset / (file.size || 1)
          status.lastChild.textContent = `Uploading ${file.name}`
          const data = await file.slice(offset, offset + CHUNK).arrayBuffer()
          send("upload", {name: file.name, size: file.size, offset, data})
          accepted = await new Promise((resolve) => (answer = resolve))
        }
      }
    } catch {
      accepted = false
    }
    status.textContent = accepted ? "" : "The upload failed."
    Object.assign(input, {disabled: false, value: ""})
    if (accepted) send("uploaded")
  }

  model.on("msg:custom", (message) => {
    if ("slots" in message) fill(message.slots)
    if ("download" in message) download(message.download, message.data)
    if ("accepted" in message) answer(message.accepted)
    if ("files" in message) offerFiles(message.files)
  })
  document.addEventListener("click", (event) => {
    const target = event.target.closest("button, a[data-action], a[data-choose]")
    if (!target || event.ctrlKey || event.metaKey) return
    const {action, value, choose, toggle, terms} = target.dataset
    if (action) event.preventDefault(), send(action, value)
    if (choose) event.preventDefault(), send("choose", [choose, value ?? null])
    if (toggle) send("choose", [toggle, root.dataset[toggle] !== "true"])
    if (terms) explain(terms.split(" "))
  })
  document.addEventListener("change", ({target}) => {
    const {action, value, choose} = target.dataset
    if (target.type === "file") upload([...target.files])
    else if (choose) send("choose", [choose, target.value])
    else if (action) send(action, target.type === "checkbox" ? [value, target.checked] : target.value)
    else if (target.form) showFields(target.form)
  })
  document.addEventListener("submit", (event) => {
    if (!event.target.dataset.action) return
    event.preventDefault()
    send(event.target.dataset.action, Object.fromEntries(new FormData(event.target)))
  })
  let dragTimer
  for (const type of ["dragover", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return
      event.preventDefault()
      root.dataset.dropping = type !== "drop"
      clearTimeout(dragTimer)
      dragTimer = setTimeout(() => (root.dataset.dropping = false), 400)
      if (type === "drop") upload([...event.dataTransfer.files])
    })
  }
  const folded = document.querySelector("details[data-action]")
  folded.addEventListener("toggle", () => send(folded.dataset.action))
  const dialog = document.querySelector("dialog")
  dialog.addEventListener("click", (event) => event.target === dialog && dialog.close())
  for (const type of ["pointerover", "focusin"]) {
    document.querySelector("aside").addEventListener(type, (event) => {
      const hint = event.composedPath().find((element) => element.title)?.title
      if (hint) byId("hint").textContent = hint
    })
  }
  watchConnection(model, view.model.document, send)
  followHistory(send)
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
    send("screen", devicePixelRatio)
    phone.onchange()
    if (folded.open) send(folded.dataset.action)
  })
  return document.createElement("span")
}
