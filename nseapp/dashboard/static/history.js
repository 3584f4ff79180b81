// The address bar and the browser's history, which is also the list of steps to undo.
// Each entry holds its whole query, since an address may have no room for it. See history.py.

let moves = 0 // Through the history. What the server said before it heard of the last is stale.

function showSteps() {
  const step = history.state?.step ?? 0
  document.getElementById("undo").disabled = step === 0
  document.getElementById("redo").disabled = step >= Number(sessionStorage.lastStep ?? 0)
}

function remember(said) {
  if (said.moves !== moves || history.state?.query === said.query) return
  const push = said.push && history.state !== null
  const step = (history.state?.step ?? 0) + push
  if (push || history.state === null) sessionStorage.lastStep = step
  history[push ? "pushState" : "replaceState"]({query: said.query, step}, "", `?${said.address}`)
  showSteps()
}

function followHistory(model, send) {
  addEventListener("pointerdown", () => send("act"), true)
  addEventListener("drop", () => send("act"), true)
  addEventListener("keydown", (event) => event.repeat || send("act"), true)
  addEventListener("input", (event) => event.composedPath()[0].type === "range" || send("act"), true)

  const restore = () => {
    send("restore", [history.state.query, ++moves])
    showSteps()
  }
  addEventListener("popstate", () => history.state && restore())

  const listeners = []
  // Resolves once the server has answered all that was sent before.
  window.catchUp = () => new Promise((resolve) => (listeners.push(resolve), send("catch-up")))
  model.on("msg:custom", (message) => {
    if ("step" in message) remember(message.step)
    if ("caught_up" in message) listeners.shift()()
  })
  // Presses take their turns, so that quick ones never lead out of the page.
  let turns = Promise.resolve()
  let waiting = 0
  const count = (change) => (document.body.ariaBusy = (waiting += change) > 0)
  const go = (id, steps) => {
    count(1)
    turns = turns.then(async () => {
      await catchUp()
      if (document.getElementById(id).disabled) return
      await new Promise((resolve) => (addEventListener("popstate", resolve, {once: true}), setTimeout(resolve, 1000), history.go(steps)))
    }).then(() => count(-1))
  }
  document.getElementById("undo").onclick = () => go("undo", -1)
  document.getElementById("redo").onclick = () => go("redo", 1)
  addEventListener("keydown", (event) => {
    const typing = event.composedPath()[0].matches?.("textarea, input:not([type=checkbox], [type=range], [data-dial])")
    if (!(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "z" || typing) return
    if (event.shiftKey) go("redo", 1)
    else go("undo", -1)
  })
  if (history.state && location.search.includes("unshared=")) setTimeout(restore)
  showSteps()
}
