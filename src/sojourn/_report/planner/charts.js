"use strict";

// Line charts in SVG. A series is {name, colour, dashed, points}, and a point {x, y, lower, upper, chosen}.
const drawChart = (() => {
  const WIDTH = 380, HEIGHT = 200, LEFT = 62, RIGHT = 14, TOP = 10, BOTTOM = 38;

  function add(parent, tag, attributes, text) {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text !== undefined) element.textContent = text;
    return parent.appendChild(element);
  }

  function evenTicks(low, high) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = [1, 2, 5, 10].map((own) => own * power).find((own) => (high - low) / own <= 6);
    const ticks = [];
    for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9 * step; n++) ticks.push(+(n * step).toPrecision(10));
    return ticks;
  }

  function logTicks(low, high) {
    if (high < 2.5 * low) return evenTicks(low, high);
    const ticks = [], digits = high < 10 * low ? [1, 1.5, 2, 3, 5, 7] : high < 300 * low ? [1, 2, 5] : [1];
    const stride = Math.ceil(Math.log10(high / low) / 7);
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride) {
      ticks.push(...digits.map((digit) => digit * 10 ** power).filter((own) => own >= low && own <= high));
    }
    return ticks;
  }

  return function drawChart(svg, series, { xLabel, yText, log }) {
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
    const points = series.flatMap((own) => own.points).filter((point) => Number.isFinite(point.y));
    if (!points.length) {
      add(svg, "text", { x: WIDTH / 2, y: HEIGHT / 2, "text-anchor": "middle", fill: "#555" }, "No such trial can be sized.");
      return;
    }
    const xs = points.map((point) => point.x);
    const ys = points.flatMap((point) => [point.y, point.lower, point.upper]).filter(Number.isFinite);
    const margin = (Math.max(...xs) - Math.min(...xs)) / 30 || 1;
    const [first, last] = [Math.min(...xs) - margin, Math.max(...xs) + margin];
    // One wide interval should not flatten the curve. Its band then runs off the top.
    const ceiling = log ? 10 * Math.max(...points.map((point) => point.y)) : 1;
    const [low, high] = [log ? Math.min(...ys) / 1.1 : 0, Math.min(Math.max(...ys), ceiling) * 1.1 || 1];
    const scaled = log ? Math.log : (value) => value;
    const toX = (value) => LEFT + ((value - first) / (last - first)) * (WIDTH - LEFT - RIGHT);
    const share = (value) => (scaled(Math.min(value, high)) - scaled(low)) / (scaled(high) - scaled(low));
    const toY = (value) => HEIGHT - BOTTOM - share(value) * (HEIGHT - BOTTOM - TOP);
    const path = (some, key) => some.map((point) => `${toX(point.x).toFixed(1)},${toY(point[key]).toFixed(1)}`).join(" ");

    for (const tick of log ? logTicks(low, high) : evenTicks(low, high)) {
      add(svg, "line", { x1: LEFT, x2: WIDTH - RIGHT, y1: toY(tick), y2: toY(tick), stroke: "#e2e2e2" });
      add(svg, "text", { x: LEFT - 6, y: toY(tick) + 4, "text-anchor": "end", fill: "#444" }, yText(tick));
    }
    add(svg, "line", { x1: LEFT, x2: WIDTH - RIGHT, y1: HEIGHT - BOTTOM, y2: HEIGHT - BOTTOM, stroke: "#777" });
    for (const tick of evenTicks(first, last)) {
      add(svg, "text", { x: toX(tick), y: HEIGHT - BOTTOM + 15, "text-anchor": "middle", fill: "#444" }, tick);
    }
    add(svg, "text", { x: (LEFT + WIDTH - RIGHT) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, xLabel);

    series.forEach(({ name, colour, dashed, points: all }, number) => {
      const shown = all.filter((point) => Number.isFinite(point.y)).sort((a, b) => a.x - b.x);
      const banded = shown.filter((point) => point.lower !== null && point.upper !== null);
      const outline = `${path(banded, "lower")} ${path([...banded].reverse(), "upper")}`;
      const stroke = { stroke: colour, "stroke-width": 2, "stroke-dasharray": dashed ? "5 3" : "none" };
      if (banded.length) add(svg, "polygon", { points: outline, fill: colour, opacity: 0.16 });
      add(svg, "polyline", { points: path(shown, "y"), fill: "none", ...stroke });
      for (const point of shown) {
        const look = point.chosen ? { r: 5.5, fill: "white", stroke: colour, "stroke-width": 3 } : { r: 2.8, fill: colour };
        add(add(svg, "circle", { cx: toX(point.x), cy: toY(point.y), ...look }), "title", {}, yText(point.y));
      }
      if (name) {
        const y = TOP + 12 + 16 * number;
        add(svg, "line", { x1: LEFT + 8, x2: LEFT + 30, y1: y - 4, y2: y - 4, ...stroke });
        add(svg, "text", { x: LEFT + 36, y }, name);
      }
    });
  };
})();
