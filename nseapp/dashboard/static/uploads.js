// Files and folders that are chosen or dropped go to the server, in the order in which they came.

const CHUNK = 4 * 2 ** 20

// Each file under a dropped entry, as [its name with its folders, the file].
async function filesUnder(entry) {
  if (entry.name.startsWith(".")) return []
  if (entry.isFile) return [[entry.fullPath, await new Promise((resolve, reject) => entry.file(resolve, reject))]]
  const reader = entry.createReader(), files = []
  for (let some; (some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; )
    for (const child of some) files.push(...(await filesUnder(child)))
  return files
}

function followUploads(model, send) {
  const flags = document.documentElement.dataset, status = document.getElementById("upload_status")
  let answer, queue = Promise.resolve()
  model.on("msg:custom", (message) => "accepted" in message && answer(message.accepted))

  // One chunk at a time, each acknowledged, so that no message nears the socket's size limit.
  async function sendFile(name, file) {
    status.innerHTML = "<progress aria-label='Upload'></progress><span></span>"
    status.lastChild.textContent = `Uploading ${file.name}`
    for (let offset = 0; offset < file.size || !offset; offset += CHUNK) {
      status.firstChild.value = offset / (file.size || 1)
      send("upload", {name, size: file.size, offset, data: await file.slice(offset, offset + CHUNK).arrayBuffer()})
      if (!(await new Promise((resolve) => (answer = resolve)))) throw new Error("The server has said why.")
    }
  }

  function upload(coming) {
    send("choose", ["tab", "experiments"])
    queue = queue.then(async () => {
      while (!flags.ready?.includes("experiments")) await new Promise((resolve) => setTimeout(resolve, 50))
      const failed = []
      const files = await Promise.resolve(coming).catch(() => (failed.push("the folder"), []))
      for (const [name, file] of files) await sendFile(name, file).catch(() => failed.push(file.name))
      status.textContent = failed.length ? `Not uploaded: ${failed.join(", ")}.` : ""
      send("uploaded")
    })
  }

  document.addEventListener("change", ({target}) => {
    if (target.type !== "file" || !target.files.length) return
    const visible = [...target.files].filter((file) => !file.webkitRelativePath.includes("/."))
    upload(visible.map((file) => [file.webkitRelativePath || file.name, file]))
    target.value = ""
  })
  let dragTimer
  for (const type of ["dragover", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return
      event.preventDefault()
      flags.dropping = type !== "drop"
      clearTimeout(dragTimer)
      dragTimer = setTimeout(() => (flags.dropping = false), 400)
      if (type !== "drop") return
      const items = [...event.dataTransfer.items].filter((item) => item.kind === "file")
      const each = items.map((item) => {
        const entry = item.webkitGetAsEntry(), file = item.getAsFile()
        return entry?.isDirectory ? filesUnder(entry) : [[file.name, file]]
      })
      upload(Promise.all(each).then((lists) => lists.flat()))
    })
  }
}
