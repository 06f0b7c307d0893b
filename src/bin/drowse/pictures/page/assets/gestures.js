// Pointer, finger and wheel on a canvas of the timeline.

/** Lets `lane` pan and zoom `section`, and tell what lies under the pointer. */
function listenToGestures(section, lane) {
  const { canvas } = lane;
  const scale = () => new Scale(canvas, section.view);
  /** Each pointer that is down: where it is, and the time that it holds. */
  const grips = new Map();
  const describe = (event) => {
    const found = lane.inspect(section.page, lane, scale(), event.offsetX, event.offsetY);
    showTooltip(event, found);
    section.mark(lane, found?.job);
  };
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    grips.set(event.pointerId, { x: event.offsetX });
    for (const grip of grips.values()) grip.time = scale().time(grip.x);
    describe(event);
  });
  canvas.addEventListener("pointermove", (event) => {
    const grip = grips.get(event.pointerId);
    if (!grip) return describe(event);
    if (grip.x === event.offsetX) return;
    grip.x = event.offsetX;
    const other = [...grips.values()].find((each) => each !== grip);
    const perPixel = other && (other.time - grip.time) / (other.x - grip.x);
    if (perPixel > 0 && perPixel < Infinity) section.zoom(perPixel / scale().perPixel);
    section.pan(grip.time - scale().time(grip.x));
  });
  for (const type of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(type, (event) => grips.delete(event.pointerId));
  }
  canvas.addEventListener("pointerleave", (event) => {
    // A finger leaves as it lifts, and what it tapped is yet to be read.
    if (event.pointerType === "touch") return;
    hideTooltip();
    section.mark(lane, null);
  });
  canvas.addEventListener("dblclick", (event) => {
    section.zoom(ZOOM_STEP ** (event.shiftKey ? 2 : -2), scale().time(event.offsetX));
  });
  const onWheel = (event) => {
    // A plain vertical wheel is left to scroll the page. A touchpad's pinch comes with ctrlKey.
    const zooms = event.ctrlKey || event.metaKey;
    if (!zooms && Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return;
    event.preventDefault();
    if (zooms)
      section.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), scale().time(event.offsetX));
    else section.pan(event.deltaX * scale().perPixel);
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}
