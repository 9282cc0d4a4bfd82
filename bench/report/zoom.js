// Names the mark under the cursor, and zooms into a box that is dragged. The data come from plots/points.py.
// A plot is a picture until it is zoomed. A canvas then covers it, and shows the one panel at full width.
(() => {
  "use strict";
  const REACH = 10; // pixels from the cursor to a mark
  const LEAST_DRAG = 6;
  const TALLEST = 480;
  const MARGIN = { left: 110, right: 20, top: 40, bottom: 50 };

  function element(tag, className, parent, text = "") {
    const made = Object.assign(document.createElement(tag), { className, textContent: text });
    return parent.appendChild(made);
  }

  function unpacked([middle, packed]) {
    const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
    return Float64Array.from(new Float32Array(bytes.buffer), (value) => value + middle);
  }

  function panelsOf({ panels, shared }) {
    const numbers = new Map();
    const numbersAt = (index) => numbers.get(index) ?? numbers.set(index, unpacked(shared[index])).get(index);
    for (const layer of panels.flatMap((panel) => panel.layers)) {
      Object.assign(layer, { x: numbersAt(layer.x), y: numbersAt(layer.y) });
      Object.assign(layer, { names: shared[layer.names], places: shared[layer.places] });
    }
    return panels;
  }

  // A view is a panel, its ranges x and y, and the pixels left, right, top and bottom that show them.
  const between = (value, [from, to], [start, end]) => start + ((value - from) / (to - from)) * (end - start);
  const across = (view, x) => between(x, view.x, [view.left, view.right]);
  const down = (view, y) => between(y, view.y, [view.bottom, view.top]);
  const isInside = (view, x, y) => x >= view.left && x <= view.right && y >= view.top && y <= view.bottom;
  const clamped = (value, low, high) => Math.min(Math.max(value, low), high);

  function nearestMark(view, cursor) {
    let best = null;
    let least = REACH;
    for (const layer of view.panel.layers.filter((each) => each.names)) {
      layer.x.forEach((x, index) => {
        const [left, top] = [across(view, x), down(view, layer.y[index])];
        const distance = Math.hypot(left - cursor.x, top - cursor.y);
        if (distance <= least && isInside(view, left, top)) {
          least = distance;
          best = { name: layer.names[index], place: layer.places[index], values: [x, layer.y[index]], left, top };
        }
      });
    }
    return best;
  }

  function ticks([low, high], most) {
    const decade = 10 ** Math.floor(Math.log10((high - low) / most));
    const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (factor * decade) <= most);
    const first = Math.ceil(low / step);
    const count = Math.floor(high / step) - first + 1;
    return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(12)));
  }

  function drawAxes(pen, view) {
    const write = (text, x, y, align) => Object.assign(pen, { textAlign: align }).fillText(text, x, y);
    const grid = (...box) => Object.assign(pen, { fillStyle: "#e8e8e8" }).fillRect(...box);
    const [width, height] = [view.right - view.left, view.bottom - view.top];
    const [alongX, alongY] = [ticks(view.x, 8), ticks(view.y, 6)];
    alongX.forEach((x) => grid(across(view, x), view.top, 1, height));
    alongY.forEach((y) => grid(view.left, down(view, y), width, 1));
    Object.assign(pen, { font: "14px system-ui, sans-serif", textBaseline: "middle", fillStyle: "#1b1f23" });
    alongX.forEach((x) => write(x, across(view, x), view.bottom + 14, "center"));
    alongY.forEach((y) => write(y, view.left - 6, down(view, y), "right"));
    write(view.panel.labels[0], view.left + width / 2, view.bottom + 36, "center");
    write(view.panel.labels[1], view.left, view.top - 14, "left");
    pen.strokeRect(view.left, view.top, width, height);
  }

  function drawLayer(pen, view, layer) {
    const colour = (index) => layer.colours[index % layer.colours.length];
    let penIsDown = false;
    pen.beginPath();
    layer.x.forEach((x, index) => {
      const [left, top] = [across(view, x), down(view, layer.y[index])];
      if (layer.kind !== "marks") {
        penIsDown ? pen.lineTo(left, top) : pen.moveTo(left, top);
        penIsDown = Number.isFinite(left + top);
      } else if (isInside(view, left, top)) {
        pen.beginPath();
        pen.arc(left, top, Math.max(layer.size / 2, 2.5), 0, 2 * Math.PI);
        Object.assign(pen, { fillStyle: colour(index) }).fill();
      }
    });
    pen.setLineDash(layer.dashed ? [6, 4] : []);
    if (layer.kind === "line") Object.assign(pen, { strokeStyle: colour(0) }).stroke();
    if (layer.kind === "area") Object.assign(pen, { fillStyle: colour(0) }).fill();
  }

  function draw(canvas, view, width, height, top) {
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px`, top: `${top}px` });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(0, -top);
    drawAxes(pen, view);
    pen.beginPath();
    pen.rect(view.left, view.top, view.right - view.left, view.bottom - view.top);
    pen.clip();
    view.panel.layers.forEach((layer) => drawLayer(pen, view, layer));
  }

  function follow(place) {
    const fold = document.getElementById(place)?.closest("details");
    if (fold) fold.open = true;
    location.hash = place;
  }

  function enliven(frame) {
    const picture = frame.querySelector("img");
    const panels = panelsOf(JSON.parse(frame.querySelector("script").textContent));
    const canvas = element("canvas", "", frame);
    const [box, ring, tip] = ["box", "ring", "tip"].map((name) => element("div", name, frame));
    const showAll = element("button", "", frame, "Show all");
    const leads = panels.some((panel) => panel.layers.some((layer) => layer.places?.length));
    const hint = `Point at a mark for its name${leads ? ", and click it for its files" : ""}. Drag a box to zoom.`;
    element("span", "hint", frame.parentNode.querySelector("figcaption"), ` ${hint}`);
    let zoomed = null;
    let drag = null;

    const cursorOf = (event) => {
      const corner = picture.getBoundingClientRect();
      return { x: event.clientX - corner.left, y: event.clientY - corner.top };
    };
    const put = (part, sizes) => {
      part.hidden = false;
      for (const [name, pixels] of Object.entries(sizes)) part.style[name] = `${pixels}px`;
    };

    function viewAt(cursor) {
      const { width, height } = picture.getBoundingClientRect();
      const whole = (panel) => {
        const [left, bottom, right, top] = panel.box.map((share, at) => (at % 2 ? (1 - share) * height : share * width));
        return { panel, x: panel.x, y: panel.y, left, right, top, bottom };
      };
      return (zoomed ? [zoomed] : panels.map(whole)).find((view) => isInside(view, cursor.x, cursor.y));
    }

    function zoomTo(view) {
      zoomed = view;
      frame.classList.toggle("zoomed", Boolean(view));
      for (const part of [canvas, showAll, box, ring, tip]) part.hidden = true;
      if (!view) return;
      const { width, height: whole } = picture.getBoundingClientRect();
      const height = Math.min(whole, TALLEST);
      const top = clamped((view.top + view.bottom - height) / 2, 0, whole - height);
      Object.assign(view, { left: MARGIN.left, right: width - MARGIN.right });
      Object.assign(view, { top: top + MARGIN.top, bottom: top + height - MARGIN.bottom });
      draw(canvas, view, width, height, top);
      canvas.hidden = false;
      put(showAll, { top: top + 6, right: MARGIN.right });
    }

    // A drag along one axis alone keeps the range of the other.
    function dragged({ view, from }, to) {
      const side = (start, end, low, high) => {
        const ends = [start, clamped(end, low, high)].sort((one, other) => one - other);
        return Math.abs(end - start) < LEAST_DRAG ? [low, high] : ends;
      };
      if (Math.max(Math.abs(to.x - from.x), Math.abs(to.y - from.y)) < LEAST_DRAG) return null;
      return [side(from.x, to.x, view.left, view.right), side(from.y, to.y, view.top, view.bottom)];
    }

    function name(cursor) {
      const view = viewAt(cursor);
      const mark = view && nearestMark(view, cursor);
      frame.style.cursor = mark?.place ? "pointer" : view ? "crosshair" : "";
      ring.hidden = tip.hidden = !mark;
      if (!mark) return null;
      const figures = mark.values.map((value, at) => `${view.panel.labels[at]}: ${Number(value.toPrecision(7))}`);
      tip.textContent = [mark.name, ...figures].join("\n");
      put(ring, { left: mark.left, top: mark.top });
      put(tip, { left: 0, top: mark.top + 14 });
      put(tip, { left: clamped(mark.left + 14, 0, picture.clientWidth - tip.offsetWidth) });
      return mark;
    }

    frame.addEventListener("pointerdown", (event) => {
      const from = cursorOf(event);
      const view = event.button === 0 && event.target !== showAll && viewAt(from);
      drag = view ? { view, from } : null;
      if (drag) frame.setPointerCapture(event.pointerId);
    });
    frame.addEventListener("pointermove", (event) => {
      const sides = drag && dragged(drag, cursorOf(event));
      box.hidden = !sides;
      if (!sides) return void name(cursorOf(event));
      const [[left, right], [top, bottom]] = sides;
      ring.hidden = tip.hidden = true;
      put(box, { left, top, width: right - left, height: bottom - top });
    });
    frame.addEventListener("pointerup", (event) => {
      if (!drag) return;
      const { view } = drag;
      const sides = dragged(drag, cursorOf(event));
      [drag, box.hidden] = [null, true];
      if (!sides) {
        const place = name(cursorOf(event))?.place;
        return place && follow(place);
      }
      const x = sides[0].map((pixel) => between(pixel, [view.left, view.right], view.x));
      const y = sides[1].map((pixel) => between(pixel, [view.bottom, view.top], view.y)).reverse();
      const isResolved = ([low, high]) => high - low > 1e-10 * Math.abs(high);
      if (isResolved(x) && isResolved(y)) zoomTo({ ...view, x, y });
    });
    frame.addEventListener("pointercancel", () => ([drag, box.hidden] = [null, true]));
    frame.addEventListener("pointerleave", () => (ring.hidden = tip.hidden = true));
    frame.addEventListener("dblclick", () => zoomTo(null));
    showAll.addEventListener("click", () => zoomTo(null));
    addEventListener("keydown", (event) => event.key === "Escape" && zoomTo(null));
    addEventListener("resize", () => zoomTo(zoomed));
    zoomTo(null);
  }

  document.querySelectorAll(".zoom").forEach(enliven);
})();
