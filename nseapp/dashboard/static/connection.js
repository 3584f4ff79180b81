// Says when the server is busy or gone, and opens the same view again once it is back.

const BEAT = 2000 // Milliseconds.
// After a sleep the socket may be dead and not know it. That is so if it is silent for this many
// beats in a row on which the server answered a plain request at once.
const PATIENCE = 5

function watchConnection(model, bokehDocument, send) {
  let heard = true, closed = false, ignored = 0, silent = 0
  const show = (connection) => {
    Object.assign(document.documentElement.dataset, {offline: connection === "offline", busy: connection === "busy"})
    for (const part of document.querySelectorAll("aside, main, .top nav, .tools")) part.inert = connection === "offline"
  }
  model.on("msg:custom", () => {
    heard = true
    if (!closed) show("fine")
  })
  bokehDocument.on_event("connection_lost", () => ((closed = true), show("offline")))

  const bokeh = document.querySelector("script[src*='/bokeh.min.js']").src
  const askServer = (time) =>
    fetch(bokeh, {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(time)}).then(
      ({ok}) => (ok ? "answers" : "offline"),
      ({name}) => (name === "TimeoutError" ? "busy" : "offline"),
    )
  const pause = (time) => new Promise((resolve) => setTimeout(resolve, time))
  ;(async () => {
    while (!closed && ignored < PATIENCE) {
      heard = false
      send("ping")
      await pause(BEAT)
      // On a slow network a question waits behind a chunk of an upload.
      const server = heard || document.querySelector("#upload_status progress") ? null : await askServer(BEAT / 4)
      silent = server && !heard ? silent + 1 : 0
      ignored = silent && server === "answers" ? ignored + 1 : 0
      if (silent > 1 && !closed) show(server === "offline" ? server : "busy")
    }
    closed = true
    show("offline")
    do await pause(BEAT / 2)
    while ((await askServer(5 * BEAT)) !== "answers")
    location.reload()
  })()
}
