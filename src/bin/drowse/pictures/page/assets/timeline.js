// The timeline section: which span is in view, and the ways to change it.

const NARROWEST_VIEW = 100;
const ZOOM_STEP = 2;

class TimelineSection {
  constructor(page) {
    this.page = page;
    this.overview = new Overview(page);
    this.lanes = page.timelines.map((timeline) => this.addLane(timeline));
    this.misses = this.lanes
      .flatMap((lane) =>
        lane.rows.flatMap((row) => row.processor.misses.map((job) => ({ lane, job }))),
      )
      .sort((a, b) => a.job.to - b.job.to);
    /** The index of the miss last jumped to, until the view is moved by hand. */
    this.missIndex = null;
    byId("axis").style.height = `${AXIS_HEIGHT}px`;
    this.addLegend();
    this.listen();
    this.show(spanInAddress() ?? page.opening);
  }

  addLane(timeline) {
    const lane = { timeline, canvas: element("canvas"), marked: null, ...layOut(timeline) };
    lane.counts = element("span", "quiet");
    lane.canvas.style.height = `${lane.height}px`;
    lane.canvas.setAttribute("role", "img");
    lane.canvas.setAttribute("aria-label", `Timeline of ${timeline.run.label}`);
    const heading = element("div", "bar", element("h3", "", timeline.run.label), lane.counts);
    byId("lanes").append(heading, lane.canvas);
    this.listenTo(lane);
    return lane;
  }

  addLegend() {
    const { streams } = this.page.timelines[0].run;
    const keys = streams.slice(0, SERIES_COLOURS).map((name, index) => {
      return legendKey(seriesColour(index), streams.length > 1 ? name : "busy");
    });
    const others = streams.length - keys.length;
    if (others > 0)
      keys.push(element("span", "quiet", `and ${count(others)} more, in the same colours`));
    if (streams.length > 1) keys.unshift(element("span", "quiet", "busy with"));
    keys.push(
      legendKey("standby", "standby"),
      legendKey("off", "off", "outlined"),
      legendKey("wakeup", "wake-up", "up"),
      legendKey("quiet", "arrival, with a line to its start", "tick"),
    );
    const any = (outcome) => this.page.runs.some((run) => run.jobs[outcome] > 0);
    if (any("missed")) keys.push(legendKey("miss", "miss", "diamond"));
    if (any("rejected")) keys.push(legendKey("miss", "rejected", "cross"));
    if (any("cancelled")) keys.push(legendKey("quiet", "cancelled", "cross"));
    byId("legend").append(...keys);
  }

  listen() {
    const actions = [
      ["previous-miss", ["p"], () => this.jumpToMiss(-1)],
      ["next-miss", ["n"], () => this.jumpToMiss(1)],
      ["zoom-out", ["-"], () => this.zoom(ZOOM_STEP)],
      ["zoom-in", ["+", "="], () => this.zoom(1 / ZOOM_STEP)],
      ["whole", ["0"], () => this.show(this.overview.whole)],
      ["reset", [], () => this.show(this.page.opening)],
      [null, ["ArrowLeft"], () => this.pan(-this.length / 4)],
      [null, ["ArrowRight"], () => this.pan(this.length / 4)],
    ];
    for (const [id, , act] of actions) if (id) byId(id).addEventListener("click", act);
    byId("previous-miss").hidden = byId("next-miss").hidden = this.misses.length === 0;
    addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      actions.find(([, keys]) => keys.includes(event.key))?.[2]();
    });

    const { canvas } = this.overview;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.centreOn(this.snapped(event.offsetX));
    });
    canvas.addEventListener("pointermove", ({ pointerId, offsetX }) => {
      if (canvas.hasPointerCapture(pointerId)) this.centreOn(this.overview.timeAt(offsetX));
    });

    addEventListener("hashchange", () => this.show(spanInAddress() ?? this.page.opening));
    addEventListener("resize", () => this.redraw());
    addEventListener("scroll", () => this.drawSoon());
    addEventListener("beforeprint", () => {
      for (const lane of this.lanes) drawLane(this.page, lane, this.view);
    });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      colours.clear();
      this.redraw();
    });
  }

  listenTo(lane) {
    const { canvas } = lane;
    const scale = () => new Scale(canvas, this.view);
    let grabbed = 0;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      grabbed = scale().time(event.offsetX);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) {
        return this.pan(grabbed - scale().time(event.offsetX));
      }
      const found = inspect(this.page, lane, scale(), event.offsetX, event.offsetY);
      showTooltip(event, found);
      this.mark(lane, found?.job);
    });
    canvas.addEventListener("pointerleave", () => {
      hideTooltip();
      this.mark(lane, null);
    });
    canvas.addEventListener("dblclick", (event) => {
      this.zoom(ZOOM_STEP ** (event.shiftKey ? 2 : -2), scale().time(event.offsetX));
    });
    const onWheel = (event) => {
      // A plain vertical wheel is left to scroll the page. A touchpad's pinch comes with ctrlKey.
      const zooms = event.ctrlKey || event.metaKey;
      if (!zooms && Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
      event.preventDefault();
      if (zooms)
        this.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), scale().time(event.offsetX));
      else this.pan(event.deltaX * scale().perPixel);
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  get length() {
    return this.view.to - this.view.from;
  }

  /** The time at `x` in the overview, or the middle of a detailed window too narrow to aim at. */
  snapped(x) {
    const [from, to] = [x - POINTER_REACH, x + POINTER_REACH].map((at) => this.overview.timeAt(at));
    const narrow = touching(this.page.detailed, { from, to }).find(
      (w) => w.to - w.from < to - from,
    );
    return narrow ? (narrow.from + narrow.to) / 2 : (from + to) / 2;
  }

  centreOn(time) {
    this.pan(time - this.view.from - this.length / 2);
  }

  pan(by) {
    this.show({ from: this.view.from + by, to: this.view.to + by });
  }

  zoom(factor, about = this.view.from + this.length / 2) {
    const allowed = Math.max(factor, NARROWEST_VIEW / this.length);
    const moved = (time) => about + (time - about) * allowed;
    this.show({ from: moved(this.view.from), to: moved(this.view.to) }, this.missIndex);
  }

  jumpToMiss(direction) {
    const total = this.misses.length;
    if (total === 0) return;
    const first = direction > 0 ? 0 : total - 1;
    const index = this.missIndex === null ? first : (this.missIndex + direction + total) % total;
    const { lane, job } = this.misses[index];
    const from = Math.min(job.arrival, job.deadline);
    const border = (job.to - from) / 2;
    this.show({ from: from - border, to: job.to + border }, index);
    lane.canvas.style.scrollMargin = `${byId("axis").parentNode.offsetHeight + 40}px 0 20px`;
    lane.canvas.scrollIntoView({ block: "nearest" });
  }

  /** Picks out `job` in `lane`, or else the miss last jumped to. */
  mark(lane, job) {
    const miss = this.misses[this.missIndex];
    const marked = job ?? (miss?.lane === lane ? miss.job : null);
    if (marked === lane.marked) return;
    Object.assign(lane, { marked, stale: true });
    this.drawSoon();
  }

  show(span, missIndex = null) {
    const { end } = this.page;
    const length = Math.min(end, Math.max(NARROWEST_VIEW, span.to - span.from));
    const from = clamp(span.from, 0, end - length);
    this.view = { from, to: from + length };
    this.missIndex = missIndex;
    for (const lane of this.lanes) this.mark(lane, null);
    hideTooltip();
    this.redraw();
  }

  redraw() {
    this.stale = true;
    for (const lane of this.lanes) lane.stale = true;
    this.drawSoon();
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
    });
  }

  draw() {
    if (this.stale) {
      this.stale = false;
      byId("position").textContent = this.position();
      this.overview.draw(this.view);
      drawAxis(this.view);
      for (const lane of this.lanes) lane.counts.textContent = this.countsInView(lane.timeline);
    }
    for (const lane of this.lanes) {
      const { top, bottom } = lane.canvas.getBoundingClientRect();
      // With hundreds of rows, drawing only those near the screen keeps panning smooth.
      if (lane.stale && bottom > -200 && top < innerHeight + 200) {
        lane.stale = false;
        drawLane(this.page, lane, this.view);
      }
    }
  }

  position() {
    if (this.missIndex === null) return `${duration(this.length)} of ${duration(this.page.end)}`;
    const { job } = this.misses[this.missIndex];
    const all = sum(this.page.runs, (run) => run.jobs.missed);
    const held = all > this.misses.length ? ` in this page (${count(all)} in all)` : "";
    const late = `${duration(job.to - job.deadline)} late (${job.outcome.missed})`;
    return `miss ${count(this.missIndex + 1)} of ${count(this.misses.length)}${held}: ${jobTitle(job)}, ${late}`;
  }

  /** Empty where the page does not hold enough to count exactly. */
  countsInView({ processors, thinned, cutShort, end }) {
    const { page, view } = this;
    if (thinned || !isDetailed(page, view) || (cutShort && view.to > end)) return "";
    const jobs = sum(processors, (processor) => jobsRunning(processor, view).length);
    const wakeups = sum(processors, (processor) => within(processor.wakeups, view).length);
    const standby = sum(processors, (processor) => {
      const { busy, on } = load(page, processor, view);
      return Math.round((on - busy) * this.length);
    });
    const idle = standby > 0 ? `${duration(standby)} of standby` : "no standby";
    return `in view: ${plural(jobs, "job")}, ${plural(wakeups, "wake-up")}, ${idle}`;
  }
}

/** The span that an address ending in `#120-180` asks for, in milliseconds. */
function spanInAddress() {
  const [from, to] = location.hash
    .slice(1)
    .split("-")
    .map((millis) => Number(millis) * 1e6);
  return from < to ? { from, to } : null;
}
