// A canvas with a time scale, crisp at any pixel density.

/** Room on the left for the names of rows. */
const GUTTER = innerWidth < 900 ? 96 : 124;

const PRINT_DENSITY = 2;
const isPrinting = () => matchMedia("print").matches;

const colours = new Map();

function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name);
}

/** Converts between times in `span` and positions across `canvas`. */
class Scale {
  constructor(canvas, span) {
    this.span = span;
    this.right = canvas.clientWidth;
    this.width = Math.max(1, this.right - GUTTER);
    this.perPixel = (span.to - span.from) / this.width;
  }

  /** Far-off times are pulled in, because canvases draw in single precision. */
  x(time) {
    return clamp(GUTTER + (time - this.span.from) / this.perPixel, -1e5, 1e5);
  }

  time(x) {
    return this.span.from + (x - GUTTER) * this.perPixel;
  }

  /** Cuts `part` into spans about `pixels` wide. */
  columns(part, pixels = 1) {
    const total = Math.ceil((part.to - part.from) / (this.perPixel * pixels));
    const edge = (index) => part.from + ((part.to - part.from) * index) / total;
    return Array.from({ length: total }, (_, index) => ({
      from: edge(index),
      to: edge(index + 1),
    }));
  }
}

/** Clears `canvas`, and paints on it in named colours. */
class Painter extends Scale {
  constructor(canvas, span) {
    super(canvas, span);
    const density = isPrinting() ? PRINT_DENSITY : devicePixelRatio;
    this.height = canvas.clientHeight;
    canvas.width = Math.round(this.right * density);
    canvas.height = Math.round(this.height * density);
    this.pen = canvas.getContext("2d");
    this.pen.scale(density, density);
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
  }

  /** Keeps whatever follows out of the gutter. */
  clipToPlot() {
    this.pen.beginPath();
    this.pen.rect(GUTTER, 0, this.width, this.height);
    this.pen.clip();
  }

  faded(opacity, paint) {
    this.pen.globalAlpha = opacity;
    paint();
    this.pen.globalAlpha = 1;
  }

  use(name) {
    // Setting a style parses it, which costs more than most of what is drawn with it.
    if (this.current !== name) this.pen.fillStyle = this.pen.strokeStyle = colour(name);
    this.current = name;
  }

  /** A rectangle on whole device pixels, at least `least` wide so that short spans still show. */
  box(name, span, top, height, least = 1) {
    const snap = (position) => Math.round(position * devicePixelRatio) / devicePixelRatio;
    const left = snap(this.x(span.from));
    this.use(name);
    this.pen.fillRect(left, snap(top), Math.max(least, snap(this.x(span.to)) - left), height);
  }

  tick(name, time, top, height, width = 1) {
    this.box(name, { from: time, to: time }, top, height, width);
  }

  polygon(name, ...corners) {
    this.use(name);
    this.pen.beginPath();
    for (const [x, y] of corners) this.pen.lineTo(x, y);
    this.pen.fill();
  }

  diamond(name, time, y, size) {
    const x = this.x(time);
    this.polygon(name, [x, y - size], [x + size, y], [x, y + size], [x - size, y]);
  }

  cross(name, time, y, size) {
    const x = this.x(time);
    this.use(name);
    this.pen.lineWidth = 1.5;
    this.pen.beginPath();
    for (const slope of [size, -size]) {
      this.pen.moveTo(x - size, y - slope);
      this.pen.lineTo(x + size, y + slope);
    }
    this.pen.stroke();
  }

  text(name, text, x, y, align = "left") {
    this.use(name);
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
  }

  /** Writes `text` in the middle of the visible part of `span`, if it fits. */
  caption(name, text, span, y) {
    const [left, right] = [
      Math.max(GUTTER, this.x(span.from)),
      Math.min(this.right, this.x(span.to)),
    ];
    if (right - left > 24 && this.pen.measureText(text).width + 12 < right - left) {
      this.text(name, text, (left + right) / 2, y, "center");
    }
  }

  /** Writes the name of a row, shortened to fit the gutter. */
  rowName(text, y) {
    const characters = [...text];
    let shown = text;
    while (this.pen.measureText(shown).width > GUTTER - 6) {
      characters.pop();
      shown = `${characters.join("")}…`;
    }
    this.text("quiet", shown, 0, y);
  }

  /** Bars whose heights are the shares of `span` spent busy and on. Any at all gets a pixel. */
  loadBar(span, { busy, on }, top, height) {
    for (const [name, share] of [
      ["standby", on],
      ["busy", busy],
    ]) {
      const bar = Math.max(1, Math.round(share * height));
      if (share > 0) this.box(name, span, top + height - bar, bar);
    }
  }
}
