// The drawing, what is laid over it, and zooming.

import { $, svg } from "./dom.js";
import { colourOf, currentFloors, currentSheet, handlerNames, isAirTerminal, kindOf, MARK_NAMES, marksOf, metresPerPixel, placements } from "./model.js";
import { state } from "./store.js";

let camera = new DOMMatrix();
let drawn = {};

function aim(matrix) {
  camera = matrix;
  $("world").setAttribute("transform", camera.toString());
  $("world").style.setProperty("--px", 1 / camera.a);
  hideCrampedNames();
}

function hideCrampedNames() {
  for (const node of $("world").querySelectorAll("[data-span]")) {
    node.classList.toggle("cramped", node.dataset.span * camera.a < 6.5 * node.textContent.length);
  }
}

export function pointAt({ clientX, clientY }) {
  const box = $("canvas").getBoundingClientRect();
  const { x, y } = camera.inverse().transformPoint({ x: clientX - box.left, y: clientY - box.top });
  return [x, y].map((value) => Math.round(value * 10) / 10);
}

function fittingScale() {
  const { width, height } = $("canvas").getBoundingClientRect();
  const [wide, high] = currentSheet().size;
  return 0.96 * Math.min(width / wide, height / high);
}

function centreOn([x, y], scale) {
  const { width, height } = $("canvas").getBoundingClientRect();
  aim(new DOMMatrix([scale, 0, 0, scale, width / 2 - x * scale, height / 2 - y * scale]));
}

export const fit = () => centreOn(currentSheet().size.map((side) => side / 2), fittingScale());
export const pan = (dx, dy) => aim(new DOMMatrix().translate(dx, dy).multiply(camera));

export function reveal([x, y]) {
  const { width, height } = $("canvas").getBoundingClientRect();
  const seen = camera.transformPoint({ x, y });
  if (seen.x < 0 || seen.y < 0 || seen.x > width || seen.y > height) centreOn([x, y], camera.a);
}

// Puts a point in the middle, with about 20 m of the plan in view.
export function lookAt(point) {
  const { width, height } = $("canvas").getBoundingClientRect();
  centreOn(point, Math.max(fittingScale(), (Math.min(width, height) * (metresPerPixel() ?? 0)) / 20));
}

// Zooms about the pointer of `event`, or else the middle.
export function zoom(factor, event) {
  const box = $("canvas").getBoundingClientRect();
  const [x, y] = event ? [event.clientX - box.left, event.clientY - box.top] : [box.width / 2, box.height / 2];
  const step = Math.min(Math.max(camera.a * factor, fittingScale() / 2), fittingScale() * 100) / camera.a;
  aim(new DOMMatrix().scale(step, step, 1, x, y).multiply(camera));
}

// The floor and room under a point of the drawing; null outside the building.
export function whatIsAt([x, y]) {
  for (const floor of currentFloors()) {
    const cell = new DOMMatrix(floor.to_pixel).inverse().transformPoint({ x, y });
    const [footprint, ...zones] = $(`floor-${floor.number}`).querySelectorAll(".footprint, .zone");
    if (footprint.isPointInFill(cell)) {
      return { floor: floor.number, room: floor.zones[zones.findIndex((zone) => zone.isPointInFill(cell))]?.room };
    }
  }
  return null;
}

export const fixedAt = ([x, y], attributes, ...children) =>
  svg("g", { transform: `translate(${x} ${y})`, ...attributes }, svg("g", { class: "fixed-size" }, ...children));

export function markShape(kind, mark, attributes = {}) {
  const common = { class: "mark", "data-kind": kind, ...attributes };
  if (Array.isArray(mark)) {
    return fixedAt(mark, common, svg("path", { d: "M0 -9 9 0 0 9 -9 0z" }), svg("text", { y: 22 }, MARK_NAMES[kind]));
  }
  const shape = kind.endsWith("areas") ? "polygon" : "polyline";
  return svg(shape, { ...common, points: mark.points.join(" "), "--width": `${mark.width_px ?? 0}px` });
}

function drawSheet() {
  const { size, url } = currentSheet();
  const box = { width: size[0], height: size[1] };
  const picture = url ? [svg("image", { href: url, preserveAspectRatio: "none", ...box })] : [];
  $("sheet").replaceChildren(svg("rect", { class: "paper", ...box }), ...picture);
  fit();
}

// The side of a square as large as the zone, in pixels of the drawing.
const spanOf = (zone, floor) => (Math.sqrt(zone.area_m2) / state.view.cell_m) * Math.hypot(...floor.to_pixel.slice(0, 2));

function drawRooms(placed, handlers) {
  const served = new Map(placed.filter(({ device }) => isAirTerminal(device)).map(({ zone, device }) => [zone, device]));
  const colour = (zone, index) =>
    state.tool === "assign" ? colourOf(served.get(zone.name) ?? {}, handlers) : `hsl(${index * 137.5} 75% 55%)`;
  const floors = currentFloors();
  $("rooms").replaceChildren(
    ...floors.map((floor) =>
      svg(
        "g",
        { id: `floor-${floor.number}`, transform: `matrix(${floor.to_pixel})` },
        svg("path", { class: "footprint", d: floor.footprint }),
        ...floor.zones.map((zone, index) =>
          svg(
            "path",
            { class: "zone", d: zone.path, "--colour": colour(zone, index) },
            svg("title", {}, `${zone.name}: ${zone.area_m2.toFixed(1)} m²`),
          ),
        ),
        svg("path", { class: "walls", d: floor.walls }),
        svg("path", { class: "glazing", d: floor.windows }),
      ),
    ),
  );
  const name = (zone, floor) => fixedAt(zone.at, { "data-span": spanOf(zone, floor) }, svg("text", { y: -11 }, zone.name));
  $("room-names").replaceChildren(...floors.flatMap((floor) => floor.zones.map((zone) => name(zone, floor))));
}

function drawPins(placed, handlers) {
  const spans = new Map(currentFloors().flatMap((floor) => floor.zones.map((zone) => [zone.name, spanOf(zone, floor)])));
  const pin = ({ device, at, zone, error }) =>
    fixedAt(
      at,
      {
        class: `pin ${error ? "bad" : ""} ${state.selected?.id === device.id ? "selected" : ""}`,
        "data-id": device.id,
        "data-span": spans.get(zone) ?? Infinity,
        "--colour": colourOf(device, handlers),
      },
      kindOf(device).serves ? svg("circle", { r: 7 }) : svg("rect", { x: -6, y: -6, width: 12, height: 12 }),
      svg("text", { y: 20 }, device.name),
    );
  $("pins").replaceChildren(...placed.filter(({ at, sheet }) => at && sheet === state.sheet).map(pin));
}

function drawMarks() {
  const marks = marksOf(state.draft) ?? {};
  const shapes = Object.keys(MARK_NAMES).flatMap((kind) =>
    (kind === "scale" ? [marks.scale].filter(Boolean) : (marks[kind] ?? [])).map((mark, index) => {
      const chosen = state.selected?.kind === kind && state.selected.index === index;
      return markShape(kind, mark, { "data-index": index, class: chosen ? "mark selected" : "mark" });
    }),
  );
  $("marks").replaceChildren(...shapes);
}

// north_deg is measured on the grid, which may be turned against the drawing.
export function gridTurnDeg() {
  const [a, b] = currentFloors()[0]?.to_pixel ?? [1, 0];
  return (Math.atan2(b, a) * 180) / Math.PI;
}

export function drawCanvas() {
  const [placed, handlers] = [placements(), handlerNames()];
  const { sheet, view, tool } = state;
  if (drawn.sheet !== sheet) drawSheet();
  if (drawn.sheet !== sheet || drawn.view !== view || drawn.tool !== tool) drawRooms(placed, handlers);
  drawn = { sheet, view, tool };
  drawMarks();
  drawPins(placed, handlers);
  hideCrampedNames();
  $("canvas").dataset.tool = tool;
  $("compass").toggleAttribute("hidden", state.draft.north_deg === null);
  $("needle").setAttribute("transform", `rotate(${state.draft.north_deg + gridTurnDeg()})`);
}
