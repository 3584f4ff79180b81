// The forms of the Experiments tab. What is typed and not yet applied is a draft, which this tab of
// the browser keeps under the form's `data-draft`. That key changes with what the form stands for.

const shownForm = () => document.querySelector("form[data-draft]")
const valuesOf = (form) => Object.fromEntries(new FormData(form))
let reportDraft, draftTimer, offered = []

function showFields(form) {
  const holds = (condition) => {
    const [name, wanted] = condition.split("=")
    const {value} = form.elements.namedItem(name)
    return wanted === "*" ? Boolean(value) : wanted.split(" ").includes(value)
  }
  for (const part of form.querySelectorAll("[data-if]")) part.hidden = !part.dataset.if.split("&").every(holds)
  form.classList.toggle("drafted", form.dataset.draft in sessionStorage)
  clearTimeout(draftTimer)
  draftTimer = setTimeout(() => reportDraft(valuesOf(form)), 150)
}

// The lists of files follow the uploads without the form being drawn again.
function offerFiles(form) {
  for (const select of form.querySelectorAll("select[data-files]")) {
    for (const option of [...select.options]) if (option.value && !offered.includes(option.value) && !option.defaultSelected) option.remove()
    for (const name of offered) if (![...select.options].some(({value}) => value === name)) select.add(new Option(name, name))
  }
}

function openDraft(form) {
  offerFiles(form)
  for (const [name, value] of Object.entries(JSON.parse(sessionStorage[form.dataset.draft] ?? "{}"))) {
    const field = form.elements.namedItem(name)
    if (field && (!field.options || [...field.options].some((option) => option.value === value))) field.value = value
  }
  showFields(form)
}

// `mistakes` has the words for each wrong field, and under "" those for the form as a whole.
function markMistakes(form, mistakes, reveal) {
  for (const old of form.querySelectorAll(".mistake")) old.remove()
  for (const field of form.querySelectorAll("[aria-invalid]")) field.ariaInvalid = null
  for (const [name, words] of Object.entries(mistakes)) {
    const field = name && form.elements.namedItem(name)
    const note = Object.assign(document.createElement("span"), {className: "mistake", role: "alert", textContent: words})
    if (field) field.after(note), (field.ariaInvalid = true)
    else form.querySelector(".buttons").append(note)
  }
  const first = reveal && form.querySelector("[aria-invalid]")
  if (!first) return
  for (let fold = first.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true
  first.parentElement.scrollIntoView({block: "center"})
  first.focus({preventScroll: true})
}

function followForms(model, send) {
  reportDraft = (values) => send("draft", values)
  document.addEventListener("input", ({target: {form}}) => {
    if (!form?.dataset.draft) return
    sessionStorage[form.dataset.draft] = JSON.stringify(valuesOf(form))
    showFields(form)
  })
  document.addEventListener("reset", ({target: form}) => {
    delete sessionStorage[form.dataset.draft]
    setTimeout(() => showFields(form))
  })
  model.on("msg:custom", ({files, applied, refused, mistakes}) => {
    const form = shownForm(), isFor = (values) => form?.dataset.draft === values.draft
    if (files) (offered = files), form && openDraft(form)
    // More may have been typed since.
    if (applied && Object.entries(JSON.parse(sessionStorage[applied.draft] ?? "{}")).every(([k, v]) => applied[k] === v)) {
      delete sessionStorage[applied.draft]
      if (isFor(applied)) showFields(form)
    }
    if (refused) {
      sessionStorage[refused.draft] ??= JSON.stringify(refused)
      if (isFor(refused)) openDraft(form)
    }
    if (mistakes && isFor(mistakes)) markMistakes(form, mistakes.fields, mistakes.reveal)
  })
}
