
// Looks up the design that the controls point at. Users' labels are only ever set as text.
(() => {
  const byId = (id) => document.getElementById(id);
  const content = JSON.parse(byId("content").textContent);
  const { controls, notes } = content;
  const SLIDERS = ["effect", "years", "visits", "power"], MENUS = ["who", "ages", "confirm"];
  const PRICED = { screening: "n_screened_by_age", enrolment: "n_total", visit: "n_visits" };
  const BLUE = "#0072B2", ORANGE = "#D55E00";

  const whole = (value) => (value === Infinity ? "no limit" : Math.round(value).toLocaleString("en-US"));
  const percent = (value) => `${(100 * value).toFixed(1)}%`;
  const brief = (value) => (value < 1e6 ? whole(value) : value.toLocaleString("en-US", { notation: "compact" }));

  function element(tag, text, ...children) {
    const made = document.createElement(tag);
    made.textContent = text;
    made.append(...children);
    return made;
  }

  // For each control, its positions in the order in which they are shown.
  const order = Object.fromEntries([...SLIDERS, ...MENUS].map((name) => {
    const places = controls[name].map((_, place) => place);
    const x = (place) => controls[name][place].x ?? 0;
    return [name, places.sort((a, b) => x(a) - x(b))];
  }));

  const agesOf = (who) => controls.who[who].ages ?? controls.ages;

  function setting() {
    const slid = SLIDERS.map((name) => [name, order[name][byId(name).value]]);
    return Object.fromEntries([...slid, ...MENUS.map((name) => [name, +byId(name).value])]);
  }

  function design(at) {
    const hasVisits = controls.visits[at.visits].x !== null;
    const block = content.blocks[`${at.who} ${at.visits} ${hasVisits ? at.confirm : 0}`];
    const ages = agesOf(at.who).length, atPower = block.powers[at.power];
    const row = (at.effect * controls.years.length + at.years) * ages + Math.min(at.ages, ages - 1);
    const found = {};
    for (const [name, column] of Object.entries({ ...block.columns, ...atPower })) {
      found[name] = column[row] === "Infinity" ? Infinity : column[row];
    }
    const canScreen = (found.screening_factor_by_age ?? null) !== null;
    return found.obstacle === null ? { ...found, canScreen } : { obstacle: notes[found.obstacle], notes: [], canScreen };
  }

  // Those that are given and apply. Null if one of them is no price.
  function prices() {
    const inputs = Object.keys(PRICED).map(byId).filter((input) => !input.disabled);
    if (inputs.some((input) => !input.validity.valid)) return null;
    return Object.fromEntries(inputs.filter((input) => +input.value > 0).map((input) => [input.id, +input.value]));
  }

  function cost(found, priced) {
    const terms = Object.entries(priced ?? {}).map(([name, price]) => price * (found[PRICED[name]] ?? NaN));
    const total = terms.reduce((sum, term) => sum + term, 0);
    return terms.length && !Number.isNaN(total) ? total : null;
  }

  function showControls(at, found) {
    for (const name of SLIDERS) {
      byId(`${name}-label`).textContent = controls[name][at[name]].label;
      byId(name).setAttribute("aria-valuetext", controls[name][at[name]].label);
    }
    const own = controls.who[at.who].ages, hasVisits = controls.visits[at.visits].x !== null;
    controls.ages.forEach((ages, place) => (byId("ages").options[place].text = (own?.[0] ?? ages).label));
    byId("ages").disabled = own !== null;
    byId("confirm").disabled = byId("visit").disabled = !hasVisits;
    byId("screening").disabled = !found.canScreen;
    byId("unpriced").textContent = [
      byId("screening").disabled && "How many must be screened is not known here, so screening is not priced.",
      !hasVisits && "Visits are priced once they have a schedule.",
    ].filter(Boolean).join(" ");
  }

  function showAnswer(found, priced) {
    byId("obstacle").hidden = !found.obstacle;
    byId("obstacle").textContent = found.obstacle ?? "";
    byId("size").hidden = byId("figures").hidden = Boolean(found.obstacle);
    byId("interval").hidden = (found.n_per_arm_lower ?? null) === null;
    const said = [...new Set([...content.general, ...found.notes])];
    byId("cautions").replaceChildren(...said.map((number) => element("li", notes[number])));
    byId("cautions").hidden = !said.length;
    if (found.obstacle) return;

    const treated = found.n_total - found.n_per_arm, total = cost(found, priced);
    byId("n_per_arm").textContent = whole(found.n_per_arm);
    byId("size-words").textContent = treated === found.n_per_arm ? "people in each arm" : `controls, and ${whole(treated)} treated`;
    byId("interval").textContent = `${content.level} interval: ${whole(found.n_per_arm_lower)} to ${whole(found.n_per_arm_upper)}`;
    const twoSenses = found.n_screened !== found.n_screened_by_age;
    const figures = [
      ["n_total", "People to enrol", whole],
      ["n_screened_by_age", twoSenses ? "To screen, to enrol just those ages" : "People to screen", whole],
      ["n_screened", "To screen, if the screened have those ages", twoSenses && whole],
      ["events", "Endpoints expected", whole],
      ["p_control", "Chance of it, control", percent],
      ["p_treated", "Chance of it, treated", percent],
      ["assurance", "Assurance: the power, allowing for uncertainty", percent],
      ["duration", "Years from first enrolment to the end", (value) => String(+value.toFixed(2))],
      ["n_visits", "Visits expected", whole],
    ].filter(([name, , text]) => text && (found[name] ?? null) !== null).map(([name, title, text]) => [name, title, text(found[name])]);
    figures.push(["cost", "Cost", priced === null ? "Prices must be 0 or more" : total === null ? "Give a price" : whole(total)]);
    byId("figures").replaceChildren(...figures.map(([name, title, text]) =>
      element("div", "", element("dt", title), Object.assign(element("dd", text), { id: name }))));
  }

  function showCharts(at) {
    const along = (control, name, scale = 1) => controls[control].map(({ x }, place) => {
      const found = design({ ...at, [control]: place });
      const [y, lower, upper] = ["", "_lower", "_upper"].map((end) => found[name + end] ?? null);
      const shown = name === "n_per_arm" && found.contrary && !design(at).contrary ? null : y;  // It would be for another question.
      return { x: +(x * scale).toPrecision(10), y: shown, lower, upper, chosen: place === at[control] };
    });
    const yearsAxis = content.staggered ? "Years after the last enrolment" : "Years of follow-up";
    for (const [control, xLabel, scale] of [["effect", controls.effectAxis], ["years", yearsAxis], ["power", "Power, %", 100]]) {
      const series = [{ colour: BLUE, points: along(control, "n_per_arm", scale) }];
      drawChart(byId(`by-${control}`), series, { xLabel, yText: brief, log: true });
    }
    const arms = [
      { name: "Control", colour: ORANGE, dashed: true, points: along("years", "p_control") },
      { name: "Treated", colour: BLUE, points: along("years", "p_treated") },
    ];
    drawChart(byId("over-time"), arms, { xLabel: "Years since enrolment", yText: (value) => `${+(100 * value).toPrecision(3)}%` });
    const bands = document.querySelector("#charts polygon") ? ` Bands are ${content.level} intervals.` : "";
    byId("reading").textContent = `Each dot is a computed design, and the ring is the one chosen. Sizes are on a log scale.${bands}`;
  }

  function showComparison(at, priced) {
    const rows = controls.who.map(({ label }, who) => {
      const found = design({ ...at, who });
      return { ...found, label, who, cost: found.obstacle ? null : cost(found, priced) };
    });
    const least = Math.min(...rows.filter((row) => !row.contrary).map((row) => row.cost ?? Infinity));
    const columns = [
      ["n_total", "To enrol", whole],
      ["n_screened_by_age", "To screen", whole],
      ["duration", "Years", (value) => String(+value.toFixed(2))],
      ["cost", "Cost", whole],
    ].filter(([name]) => rows.some((row) => (row[name] ?? null) !== null));
    const titles = ["Who", ...columns.map(([, title]) => title)];
    document.querySelector("thead").replaceChildren(element("tr", "", ...titles.map((title) => element("th", title))));
    document.querySelector("tbody").replaceChildren(...rows.map((row) => {
      const cells = columns.map(([name, , text]) => element("td", (row[name] ?? null) === null ? "–" : text(row[name])));
      const name = element("td", row.label, ...(row.cost === least && !row.contrary ? [element("strong", " (cheapest)")] : []));
      return Object.assign(element("tr", "", name, ...cells), { className: row.who === at.who ? "chosen" : "" });
    }));
    byId("comparison").hidden = rows.length < 2;
  }

  function showCommand(at, priced) {
    const [lead, fixed] = content.command, ages = agesOf(at.who);
    const confirmed = controls.visits[at.visits].x !== null && controls.confirm[at.confirm].x > 1;
    const text = [
      lead,
      controls.who[at.who].words,
      ages[Math.min(at.ages, ages.length - 1)].words,
      ...SLIDERS.map((name) => controls[name][at[name]].words),
      confirmed && controls.confirm[at.confirm].words,
      fixed,
      ...Object.entries(priced ?? {}).map(([name, price]) => `--cost ${name}=${price}`),
    ].filter(Boolean).join(" ");
    // A line then breaks between options, and not after their dashes.
    byId("command").replaceChildren(...text.split(/( )(?=--)/).map((part) => (part === " " ? part : element("span", part))));
  }

  function show() {
    const at = setting(), found = design(at);
    showControls(at, found);
    const priced = prices();
    showAnswer(found, priced);
    showCharts(at);
    showComparison(at, priced);
    showCommand(at, priced);
  }

  for (const name of SLIDERS) {
    Object.assign(byId(name), { min: 0, max: order[name].length - 1, step: 1 });
    byId(name).value = order[name].indexOf(0);
  }
  for (const name of MENUS) {
    byId(name).append(...order[name].map((place) => new Option(controls[name][place].label, place)));
    byId(name).value = 0;
  }
  for (const name of Object.keys(PRICED)) byId(name).value = content.costs[name] ?? "";
  if (content.staggered) byId("years-name").textContent = "Follow-up after the last enrolment";
  const form = document.querySelector("form");
  form.addEventListener("input", show);
  form.addEventListener("change", show);
  form.addEventListener("submit", (event) => event.preventDefault());
  show();
})();
