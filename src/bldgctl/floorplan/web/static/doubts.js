// Stepping through the places where the rooms may be wrong.

import { fixedAt, lookAt } from "./canvas.js";
import { $, svg } from "./dom.js";
import { set, state } from "./store.js";
import { chooseTool } from "./tools.js";

// A correction gives a new list, in which the doubt that was being looked at may be gone.
const keyOf = ({ kind, drawing, at }) => `${kind} ${drawing} ${at}`;
const position = () => state.view.doubts.findIndex((doubt) => keyOf(doubt) === state.doubt);

export function stepDoubt(step) {
  const [{ doubts }, here] = [state.view, position()];
  if (!doubts.length) return;
  const doubt = doubts.at((here < 0 ? Math.min(step, 0) : here + step) % doubts.length);
  set({ sheet: doubt.drawing, doubt: keyOf(doubt) });
  chooseTool(doubt.tool);
  lookAt(doubt.at);
}

export function drawDoubts() {
  const [{ doubts }, here] = [state.view, position()];
  const { says, subject, cure } = doubts[here] ?? {};
  $("doubts").hidden = !doubts.length;
  $("doubt-title").textContent = here < 0 ? `Doubts (${doubts.length})` : `Doubt ${here + 1} of ${doubts.length}`;
  $("doubt-text").textContent = says ? `Here ${says}${subject ? ` (${subject})` : ""}. ${cure}` : "";
  const ring = ({ at, drawing }, index) =>
    drawing === state.sheet
      ? [fixedAt(at, { class: index === here ? "doubt current" : "doubt" }, svg("circle", { r: 16 }), svg("text", { x: 22, y: -14 }, `?${index + 1}`))]
      : [];
  $("doubt-marks").replaceChildren(...doubts.flatMap(ring));
}
