// The browser's part of a page with plots: the switches, the time labels, saving and printing.
const omega = (() => {
  const PAPER_WIDTH = 700; // CSS pixels between the margins of A4
  const FRAME_LEFT = 74;
  const DASHES = [[], [7, 4], [2, 3], [9, 3, 2, 3], [14, 4]];
  const MARKERS = {
    circle: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    square: "M-4-4h8v8h-8z",
    triangle: "M0-5l5 8h-10z",
    diamond: "M0-5l3.5 5l-3.5 5l-3.5-5z",
    inverted_triangle: "M0 5l5-8h-10z",
  };
  const model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const switchedOn = () => all("[data-switch]:checked").map((box) => box.dataset.switch);
  const columns = (rows, source) =>
    Object.fromEntries(Object.keys(source.data).map((key) => [key, rows.map((row) => row[key])]));

  function drawCurves() {
    const on = switchedOn();
    const curves = JSON.parse(document.querySelector("#curves script")?.textContent ?? "[]")
      .filter((curve) => curve.needs.every((key) => on.includes(key)))
      .map((curve) => ({ alpha: 1, dash: DASHES[on.indexOf(curve.kind)], ...curve }));
    // Last drawn is in front, and that should be PDEV.
    const points = curves.filter((curve) => curve.n).reverse().flatMap(pointsOf);
    for (const [name, rows] of [["lines", curves], ["points", points]]) {
      model(name).data = columns(rows, model(name));
    }
    const plot = model("stability");
    fitDecades(plot.x_range, curves.flatMap((curve) => curve.tau));
    const ends = points.flatMap((point) => [point.lower, point.upper]);
    fitDecades(plot.y_range, [...curves.flatMap((curve) => curve.dev), ...ends]);
    model("deviation axis").axis_label = axisLabel(curves);
    drawLegend(curves);
    document.querySelector("[data-plot=stability]").classList.toggle("blank", !curves.length);
  }

  function pointsOf(curve) {
    const unit = curve.kind === "tdev" ? " s" : "";
    const text = (number) => number.toExponential(3) + unit;
    return curve.tau.map((tau, i) => {
      const [dev, lower, upper, edf] = ["dev", "lower", "upper", "edf"].map((key) => curve[key][i] ?? NaN);
      return {
        tau, dev, lower, upper, colour: curve.colour, marker: curve.marker, label: curve.label,
        size: curve.tau.length > 60 ? 3 : 7,
        value: `${text(dev)} at τ = ${tau} s`,
        interval: upper > 0 ? `${text(lower)} to ${text(upper)}` : "none",
        noise: curve.noise[i],
        terms: curve.n[i].toLocaleString("en") + (edf > 0 ? `, edf ${+edf.toPrecision(3)}` : ""),
      };
    });
  }

  // Whole decades. While they stay the same, so does a view that the reader has zoomed.
  function fitDecades(range, values) {
    const logs = values.filter((value) => value > 0).map(Math.log10);
    if (!logs.length) return;
    const low = Math.floor(Math.min(...logs) + 1e-6);
    const high = Math.max(Math.ceil(Math.max(...logs) - 1e-6), low + 1);
    const margin = 0.015 * (high - low);
    const [start, end] = [10 ** (low - margin), 10 ** (high + margin)];
    if (start !== range.reset_start || end !== range.reset_end) {
      range.setv({ start, end, reset_start: start, reset_end: end });
    }
  }

  function axisLabel(curves) {
    const kinds = [...new Set(curves.map((curve) => curve.kind.toUpperCase()))];
    const ratios = kinds.filter((kind) => kind !== "TDEV").join(", ");
    const parts = [ratios && `${ratios} (s/s)`, kinds.includes("TDEV") && "TDEV (s)"];
    return parts.filter(Boolean).join("; ") || "Deviation (s/s)";
  }

  function shape(tag, attributes, ...children) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.append(...children);
    return element;
  }

  // Our own, because Bokeh's legend cannot wrap, nor follow curves that come and go.
  function drawLegend(curves) {
    const holder = document.getElementById("legend");
    const width = holder.clientWidth;
    const legend = shape("svg", { width, "font-size": 13, "font-family": "Helvetica, Arial, sans-serif" });
    holder.replaceChildren(legend);
    let [x, y] = [FRAME_LEFT, 12];
    for (const { label, colour, dash, marker, width: thickness, alpha } of curves) {
      const stroke = { stroke: colour, "stroke-width": thickness, "stroke-opacity": alpha };
      const text = shape("text", { x: 24, y: 4.5, fill: "#1c2630" }, label);
      const entry = legend.appendChild(shape("g", {},
        shape("path", { d: "M-18 0H18", "stroke-dasharray": dash.join(" ") || "none", ...stroke }),
        shape("path", { d: MARKERS[marker] ?? "M0 0", fill: colour }),
        text,
      ));
      const length = 42 + text.getComputedTextLength();
      if (x > FRAME_LEFT && x + length > width) [x, y] = [FRAME_LEFT, y + 21];
      entry.setAttribute("transform", `translate(${x + 18} ${y})`);
      x += length + 22;
    }
    legend.setAttribute("height", y + 12);
  }

  // The plot with its legend beneath it, as one SVG document.
  function figure() {
    const drawn = Bokeh.index.get_one(model("stability")).export().ctx.get_svg();
    const parts = [drawn, document.querySelector("#legend svg")].map((part) => part.cloneNode(true));
    const [top, bottom] = parts.map((part) => +part.getAttribute("height"));
    parts[1].setAttribute("y", top);
    const size = { width: parts[0].getAttribute("width"), height: top + bottom };
    const paper = shape("rect", { ...size, fill: "white" });
    const whole = shape("svg", { ...size, viewBox: `0 0 ${size.width} ${size.height}` }, paper, ...parts);
    return new XMLSerializer().serializeToString(whole);
  }

  async function save(format) {
    let url = "data:image/svg+xml," + encodeURIComponent(figure());
    if (format === "png") {
      const image = Object.assign(new Image(), { src: url });
      await image.decode();
      const size = { width: 3 * image.width, height: 3 * image.height };
      const canvas = Object.assign(document.createElement("canvas"), size);
      canvas.getContext("2d").drawImage(image, 0, 0, size.width, size.height);
      url = canvas.toDataURL();
    }
    Object.assign(document.createElement("a"), { href: url, download: `stability.${format}` }).click();
  }

  // 93600 as "1 d 2 h", 0.25 as "0.25 s".
  function elapsed(seconds) {
    let rest = Math.round(Math.abs(seconds) * 1e9) / 1e9;
    const parts = [];
    for (const [unit, size] of [["d", 86400], ["h", 3600], ["min", 60]]) {
      if (rest >= size) parts.push(`${Math.floor(rest / size)} ${unit}`);
      rest %= size;
    }
    rest = +rest.toFixed(Math.abs(seconds) < 60 ? 9 : 6);
    if (rest || !parts.length) parts.push(`${rest} s`);
    return (seconds < 0 ? "−" : "") + parts.join(" ");
  }

  // A time into a run that began `start` seconds after 1970, if that is known.
  function moment(seconds, start) {
    const date = new Date(((start ?? NaN) + seconds) * 1000);
    const utc = isNaN(date) ? "" : ` (${date.toISOString().slice(0, 19).replace("T", " ")} UTC)`;
    return elapsed(seconds < 60 ? +seconds.toPrecision(6) : +seconds.toFixed(3)) + utc;
  }

  function fitWidth() {
    const width = document.querySelector(".plot").clientWidth;
    document.body.style.setProperty("--screen-width", `${width}px`);
    document.body.style.setProperty("--paper-zoom", PAPER_WIDTH / width);
    drawCurves();
  }

  function start() {
    for (const box of all("[data-switch]")) box.addEventListener("change", drawCurves);
    for (const button of all("[data-save]")) button.addEventListener("click", () => save(button.dataset.save));
    addEventListener("resize", () => matchMedia("print").matches || fitWidth());
    fitWidth();
    document.body.classList.add("drawn");
  }

  return { start, drawCurves, switchedOn, elapsed, moment };
})();
