// The form of the Experiments tab. The server draws it with what is saved, whenever it likes. What is
// typed over that belongs to this tab of the browser, which keeps it field by field under the form's
// `data-draft`, until it is discarded or the server says that it has been applied.

const shownForm = () => document.querySelector("form[data-draft]")
const valuesOf = (form) => Object.fromEntries(new FormData(form))
const savedIn = (field) => (field.options ? (field.querySelector("[selected]") ?? field.options[0]).value : field.defaultValue)
const typedIn = (draft) => JSON.parse(sessionStorage[`typed ${draft}`] ?? "{}")
const keepTyped = (draft, typed) => (sessionStorage[`typed ${draft}`] = JSON.stringify(typed))
let reportDraft, draftTimer

function showFields(form) {
  const holds = (condition) => {
    const [, name, not, wanted] = condition.match(/^(.*?)(!?)=(.*)$/)
    const {value} = form.elements.namedItem(name)
    return (wanted === "*" ? Boolean(value) : wanted.split(" ").includes(value)) !== Boolean(not)
  }
  for (const part of all("[data-if]", form)) part.hidden = !part.dataset.if.split("&").every(holds)
  form.classList.toggle("drafted", Object.keys(typedIn(form.dataset.draft)).length > 0)
  clearTimeout(draftTimer)
  draftTimer = setTimeout(() => reportDraft(valuesOf(form)), 150)
}

function type(form, texts) {
  const typed = typedIn(form.dataset.draft)
  for (const [name, text] of Object.entries(texts)) {
    const field = form.elements.namedItem(name)
    if (!field) continue
    // A file that has gone stays chosen, and the server says that it is missing.
    if (field.options && ![...field.options].some(({value}) => value === text)) field.add(new Option(text, text))
    if (field.value !== text) field.value = text
    if (text === savedIn(field)) delete typed[name]
    else typed[name] = text
  }
  keepTyped(form.dataset.draft, typed)
  showFields(form)
}

const openDraft = (form) => type(form, typedIn(form.dataset.draft))

// What was `sent` is saved now. Whatever has been typed since goes on to the form that follows it.
function handOver({sent, draft}) {
  const form = shownForm(), isShown = form?.dataset.draft === sent.draft
  const typed = Object.entries(isShown ? valuesOf(form) : typedIn(sent.draft))
  keepTyped(sent.draft, {})
  keepTyped(draft, Object.fromEntries(typed.filter(([name, text]) => sent[name] !== text)))
  if (isShown) (form.dataset.draft = draft), showFields(form)
}

// `fields` has the words for each wrong field, and under "" those for the form as a whole.
function markMistakes(form, {fields, mentioned, suggested, reveal}) {
  for (const old of all(".mistake", form)) old.remove()
  for (const field of all("[aria-invalid]", form)) field.ariaInvalid = null
  for (const [name, words] of Object.entries(fields)) {
    const field = name && form.elements.namedItem(name)
    const note = Object.assign(document.createElement("span"), {className: "mistake", role: "alert", textContent: words})
    if (Object.keys(suggested).length) {
      const onclick = () => type(form, suggested)
      note.append(Object.assign(document.createElement("button"), {type: "button", textContent: "Fill that in", onclick}))
    }
    if (field) field.parentElement.append(note), (field.ariaInvalid = true)
    else form.querySelector(".buttons").append(note)
  }
  for (const name of [...Object.keys(fields), ...mentioned]) unfold(name && form.elements.namedItem(name))
  const first = reveal && form.querySelector("[aria-invalid]")
  if (!first) return
  first.parentElement.scrollIntoView({block: "center"})
  // Keys that are being typed stay in their own field.
  if (!document.activeElement.matches("input")) first.focus({preventScroll: true})
}

function followForms(model, send) {
  reportDraft = (values) => send("draft", values)
  document.addEventListener("input", ({target}) => {
    const {form, name, value, dataset} = target
    if (!form?.dataset.draft) return
    if (!dataset.addsTo) return type(form, {[name]: value})
    const before = form.elements.namedItem(dataset.addsTo).value.trim()
    type(form, {[dataset.addsTo]: before + (/(^|[;,])$/.test(before) ? "" : ";") + (before && " ") + value})
    target.value = ""
  })
  document.addEventListener("reset", ({target: form}) => {
    keepTyped(form.dataset.draft, {})
    setTimeout(() => showFields(form))
  })
  model.on("msg:custom", ({applied, mistakes}) => {
    if (applied) handOver(applied)
    if (mistakes && shownForm()?.dataset.draft === mistakes.draft) markMistakes(shownForm(), mistakes)
  })
}
