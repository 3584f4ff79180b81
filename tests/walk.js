// A clicker walks the static site's lessons, and each dial is moved once. It says what it saw.
async (count) => {
  const flags = document.documentElement.dataset, text = (id) => document.getElementById(id).textContent
  const until = async (holds) => { while (!holds()) await new Promise((done) => setTimeout(done, 10)) }
  const scene = () => document.querySelector(".scene").innerHTML
  const seen = []
  for (let i = 0; i < count; i++) {
    const before = flags.lesson
    const press = () => document.body.dispatchEvent(new KeyboardEvent("keydown", {key: "PageDown", bubbles: true}))
    press()
    if (flags.guessing === "true") await until(() => text("universe_round") === "Round 1."), (seen.at(-1).game = true), press()
    await until(() => flags.lesson !== before && flags.loaded === flags.lesson)
    const first = text("numbers"), moved = []
    for (const name of Object.keys(JSON.parse(flags.dial))) {
      const input = [...document.getElementsByName(name)].at(-1), [was, dials] = [scene(), flags.dial]
      if (input.type === "radio") input.checked = true
      else input.value = input.value === input.max ? input.min : input.max
      input.dispatchEvent(new Event("input", {bubbles: true}))
      await until(() => flags.dial !== dials)
      moved.push(scene() !== was)
    }
    const pictures = [...document.querySelectorAll(".scene image")].map((one) => one.getAttribute("href"))
    const widths = await Promise.all(pictures.map(async (src) => {
      const image = Object.assign(new Image(), {src})
      return image.decode().then(() => image.width, () => 0)
    }))
    if (document.querySelector(".scene sky-globe")) await until(() => document.querySelector(".scene sky-globe").sky)
    seen.push({name: flags.lesson, first, last: text("numbers"), dials: JSON.parse(flags.dial), moved, widths})
  }
  return seen
}
