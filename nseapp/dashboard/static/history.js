// The address bar and the browser's history, which is also the list of steps to undo.
// Each entry holds its whole query, since an address may have no room for it.

let addressTimer
let acted = false // Whatever follows one act of the visitor's, such as a whole drag, is one step.

function showSteps() {
  const step = history.state?.step ?? 0
  document.getElementById("undo").disabled = step === 0
  document.getElementById("redo").disabled = step >= Number(sessionStorage.lastStep ?? 0)
}

function remember(query, address) {
  clearTimeout(addressTimer)
  if (history.state?.query === query) return
  addressTimer = setTimeout(() => {
    const push = acted && history.state !== null
    const step = (history.state?.step ?? 0) + push
    if (push || history.state === null) sessionStorage.lastStep = step
    history[push ? "pushState" : "replaceState"]({query, step}, "", `?${address}`)
    acted = false
    showSteps()
  }, 150)
}

function followHistory(send) {
  for (const type of ["pointerdown", "keydown", "input", "drop"]) addEventListener(type, () => (acted = true), true)
  const restore = () => {
    clearTimeout(addressTimer)
    acted = false
    send("restore", history.state.query)
    showSteps()
  }
  addEventListener("popstate", () => history.state && restore())
  document.getElementById("undo").onclick = () => history.back()
  document.getElementById("redo").onclick = () => history.forward()
  addEventListener("keydown", (event) => {
    const typing = event.composedPath()[0].matches?.("textarea, input:not([type=checkbox])")
    if ((event.ctrlKey || event.metaKey) && event.key.toLowerCase() === "z" && !typing)
      document.getElementById(event.shiftKey ? "redo" : "undo").click()
  })
  const whole = history.state?.query
  if (whole && location.search.includes("unshared=")) setTimeout(() => send("restore", whole))
  showSteps()
}
