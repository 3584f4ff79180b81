// <sky-globe data-sky="…">: a picture in longitude and latitude, as a globe that can be turned.
// It is in the page itself, so that it shows before anything else has loaded.

customElements.define("sky-globe", class extends HTMLElement {
  lon = 300
  lat = -25

  connectedCallback() {
    this.canvas = this.appendChild(document.createElement("canvas"))
    Object.assign(this, {tabIndex: 0, role: "img", ariaLabel: "The sky as a globe. Drag it, or use the arrow keys, to turn it."})
    const image = Object.assign(new Image(), {src: this.dataset.sky})
    image.decode().then(() => {
      const {width, height} = image
      const context = new OffscreenCanvas(width, height).getContext("2d", {willReadFrequently: true})
      context.drawImage(image, 0, 0)
      this.sky = {width, height, pixels: context.getImageData(0, 0, width, height).data}
      new ResizeObserver(() => this.draw()).observe(this)
    })
    this.onpointerdown = (event) => (event.preventDefault(), this.setPointerCapture(event.pointerId))
    this.onpointermove = (event) => {
      const step = 115 / this.canvas.clientWidth
      if (this.hasPointerCapture(event.pointerId)) this.turn(step * event.movementX, step * event.movementY)
    }
    this.onkeydown = (event) => {
      const way = {ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10]}[event.key]
      if (way) event.preventDefault(), event.stopPropagation(), this.turn(...way)
    }
  }

  turn(lon, lat) {
    this.lon = (this.lon + lon + 360) % 360
    this.lat = Math.min(Math.max(this.lat + lat, -90), 90)
    this.frame ??= requestAnimationFrame(() => ((this.frame = null), this.draw()))
  }

  draw() {
    const size = Math.round(Math.min(Math.min(this.clientWidth, this.clientHeight) * devicePixelRatio, 900))
    if (!size || !this.sky) return
    const {width, height, pixels} = this.sky, {PI, sqrt, asin, atan2, abs, min} = Math
    const sin = Math.sin((this.lat * PI) / 180), cos = Math.cos((this.lat * PI) / 180)
    const picture = new ImageData(size, size), out = picture.data
    for (let row = 0, at = 0; row < size; row++) {
      for (let column = 0; column < size; column++, at += 4) {
        const x = (2 * column + 1) / size - 1, y = 1 - (2 * row + 1) / size, rest = 1 - x * x - y * y
        if (rest <= 0) continue
        const z = sqrt(rest), up = y * cos + z * sin
        const lat = (asin(up) * 180) / PI, lon = (this.lon + (atan2(-x, z * cos - y * sin) * 180) / PI + 360) % 360
        const from = 4 * (min((((90 - lat) / 180) * height) | 0, height - 1) * width + (((lon / 360) * width) | 0))
        const off = min(abs(((lat + 105) % 30) - 15), abs(((lon + 15) % 30) - 15) * sqrt(1 - up * up))
        const light = (0.62 + 0.38 * sqrt(z)) * min(0.72 + (off * z * size) / 330, 1)
        for (let k = 0; k < 3; k++) out[at + k] = pixels[from + k] * light
        out[at + 3] = 64 * rest * size
      }
    }
    Object.assign(this.canvas, {width: size, height: size}).getContext("2d").putImageData(picture, 0, 0)
  }
})
