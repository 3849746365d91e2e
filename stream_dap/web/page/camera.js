// Pans and zooms a canvas by mouse, touch and keyboard. Offsets are in pixels from the canvas's middle.
const WHOLE = { zoom: 1, x: 0, y: 0 };
const KEY_STEP = 60;
const TAP_PIXELS = 5; // A press that moves no farther is a click, and no drag.
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };

export class Camera {
  view = WHOLE;
  #fingers = new Map();
  #canvas;
  #draw;
  #frame;
  #travel = 0;

  constructor(canvas, draw, { onTap, onHover }) {
    this.#canvas = canvas;
    this.#draw = draw;
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#zoom(Math.exp(-event.deltaY / 400), this.#place(event));
    });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#travel = this.#fingers.size ? Infinity : 0;
      this.#fingers.set(event.pointerId, this.#place(event));
    });
    canvas.addEventListener("pointermove", (event) => (this.#fingers.size ? this.#drag(event) : onHover(this.#place(event))));
    canvas.addEventListener("pointerleave", () => onHover(null));
    canvas.addEventListener("pointerup", (event) => this.#travel <= TAP_PIXELS && onTap(this.#place(event)));
    for (const type of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(type, (event) => this.#fingers.delete(event.pointerId));
    }
    canvas.addEventListener("dblclick", () => this.reset());
    canvas.addEventListener("keydown", (event) => this.#press(event));
  }

  get isWhole() {
    return this.view === WHOLE;
  }

  reset() {
    this.look(WHOLE);
  }

  look(view) {
    this.view = view;
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(this.#draw);
  }

  #place({ clientX, clientY }) {
    const box = this.#canvas.getBoundingClientRect();
    return { x: clientX - box.left - box.width / 2, y: clientY - box.top - box.height / 2 };
  }

  #pan(x, y) {
    this.look({ ...this.view, x: this.view.x + x, y: this.view.y + y });
  }

  #zoom(wanted, { x, y }) {
    const factor = Math.max(1 / this.view.zoom, wanted);
    this.look({ zoom: this.view.zoom * factor, x: x + (this.view.x - x) * factor, y: y + (this.view.y - y) * factor });
  }

  // With two fingers, the one that rests keeps its place on the map.
  #drag(event) {
    const from = this.#fingers.get(event.pointerId);
    if (!from) return;
    const to = this.#place(event);
    this.#fingers.set(event.pointerId, to);
    const resting = [...this.#fingers.values()].find((finger) => finger !== to);
    this.#travel += Math.hypot(to.x - from.x, to.y - from.y);
    if (this.#travel <= TAP_PIXELS) return;
    if (!resting) return this.#pan(to.x - from.x, to.y - from.y);
    const gap = (finger) => Math.max(1, Math.hypot(finger.x - resting.x, finger.y - resting.y));
    this.#zoom(gap(to) / gap(from), resting);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in PANS) this.#pan(...PANS[event.key].map((sign) => sign * KEY_STEP));
    else if (event.key in ZOOMS) this.#zoom(ZOOMS[event.key], { x: 0, y: 0 });
    else if (event.key === "0") this.reset();
    else return;
    event.preventDefault();
  }
}
