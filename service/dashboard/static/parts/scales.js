// Axes. Each gives its `ticks`, their `label`, and `share`, which is 0 at one end and 1 at the other.

import { number } from "../format.js";

/** Its ticks are round numbers at least `leastStep` apart. */
export function linearScale(least, most, count, leastStep = 0) {
  if (most - least <= 1e-9 * Math.abs(most)) {
    const margin = leastStep || 0.05 * Math.abs(most) || 1;
    [least, most] = [leastStep ? least : least - margin, most + margin];
  }
  const rough = Math.max((most - least) / count, leastStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * (1 - 1e-9));
  const [first, last] = [Math.floor(least / step), Math.ceil(most / step)];
  return {
    ticks: range(first, last, 1).map((place) => place * step),
    label: (value) => number(value, 12),
    share: (value) => (value / step - first) / (last - first),
  };
}

/** Zero, which has no logarithm, is drawn at the low end. */
export function logScale(least, most, count) {
  const first = Math.floor(Math.log10(least));
  const decades = Math.max(1, Math.ceil(Math.log10(most)) - first);
  const step = Math.ceil(decades / count);
  const last = first + step * Math.ceil(decades / step);
  return {
    ticks: range(first, last, step).map((power) => 10 ** power),
    label: (value) => number(value, 1),
    share: (value) => Math.max(0, (Math.log10(value) - first) / (last - first)),
  };
}

function range(first, last, step) {
  return Array.from({ length: (last - first) / step + 1 }, (_, place) => first + place * step);
}
