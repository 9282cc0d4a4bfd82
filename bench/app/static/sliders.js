// A slider with a box beside it, in which any exact value can be typed.

import { element } from "./dom.js";

const NOTCHES = 1000;

function slider({ key, label, unit, value, low, high, is_log, absent }, onMove) {
  const [scale, unscale] = is_log ? [Math.log, Math.exp] : [Number, Number];
  const notchOf = (number) => (NOTCHES * (scale(number) - scale(low))) / (scale(high) - scale(low));
  const step = unit ? 10 ** Math.floor(Math.log10((high - low) / 50)) : 1;
  function valueAt(notch) {
    const exact = unscale(scale(low) + (notch / NOTCHES) * (scale(high) - scale(low)));
    return Number(is_log ? exact.toPrecision(3) : (step * Math.round(exact / step)).toPrecision(12));
  }

  const name = unit ? `${label} / ${unit}` : label;
  const range = element("input", { type: "range", max: NOTCHES, step: 5, ariaLabel: name });
  range.value = notchOf(value ?? (is_log ? high : Math.max(low, 0)));
  const box = element("input", { type: "text", name: key, inputMode: "decimal", placeholder: absent, ariaLabel: name });
  box.value = value ?? "";
  let last = box.value;
  range.oninput = () => onMove(key, (last = box.value = valueAt(range.valueAsNumber)));
  box.onchange = () => {
    const typed = box.value.trim() === "" ? NaN : Number(box.value);
    if (!Number.isFinite(typed)) return void (box.value = last);
    range.value = notchOf((last = typed));
    onMove(key, typed);
  };
  const row = element("div", { className: "slider", title: key }, name, range, box);
  Object.assign(row.dataset, { key, name: label });
  return row;
}

export function sliderRows(sliders, onMove) {
  return sliders.flatMap((each, index) => {
    const heading = each.group === sliders[index - 1]?.group ? [] : [element("h2", {}, each.group)];
    return [...heading, slider(each, onMove)];
  });
}
