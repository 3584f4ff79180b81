// Says when the server is gone, and opens the same view again once it is back.

const BEAT = 3000 // Milliseconds.
const PATIENCE = 4 // Beats without an answer. After a sleep the socket may be dead and not know it.

function watchConnection(model, bokehDocument, send) {
  let unanswered = 0
  let closed = false
  const show = (offline) => {
    document.documentElement.dataset.offline = offline
    for (const part of document.querySelectorAll("aside, main, .top nav, .tools")) part.inert = offline
  }
  model.on("msg:custom", () => {
    unanswered = 0
    if (!closed) show(false)
  })
  bokehDocument.on_event("connection_lost", () => show((closed = true)))

  const bokeh = document.querySelector("script[src*='/bokeh.min.js']").src
  const serverAnswers = () =>
    fetch(bokeh, {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(BEAT)}).then(({ok}) => ok, () => false)
  const isLost = () => closed || unanswered > PATIENCE
  const pause = (time) => new Promise((resolve) => setTimeout(resolve, time))
  ;(async () => {
    while (true) {
      await pause(isLost() ? 1000 : BEAT)
      // On a slow network a question waits behind a chunk of an upload.
      if (!closed && !document.querySelector("#upload_status progress")) send("ping"), unanswered++
      if (!isLost()) continue
      show(true)
      if (!(await serverAnswers())) continue
      // A server that was only busy answers on the socket too.
      if (!closed) await pause(BEAT)
      if (isLost()) return location.reload()
    }
  })()
}
