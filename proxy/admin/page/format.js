// Numbers and times as people read them.

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const SIZES = [
  [2 ** 30, 'GB'],
  [2 ** 20, 'MB'],
  [2 ** 10, 'KB'],
  [1, 'B'],
];
const TIMES = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'min'],
  [1000, 's'],
  [1, 'ms'],
];

export const count = (value) => (value < 10_000 ? Math.round(value).toLocaleString('en') : COMPACT.format(value));
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;
export const clock = (at) => new Date(at).toLocaleTimeString('en-GB');
/** With its day, unless that is the day of `now`. */
export function moment(at, now) {
  const day = (time) => new Date(time).toLocaleDateString('en-GB', { day: 'numeric', month: 'short' });
  return day(at) === day(now) ? clock(at) : `${day(at)} ${clock(at)}`;
}

export const words = (name) => name.replaceAll('_', ' ');
export const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);

/** Rounding never turns some into none, or most into all. */
export function percent(share) {
  if (share > 0 && share < 0.005) return '<1%';
  return share >= 0.995 && share < 1 ? '>99%' : `${Math.round(share * 100)}%`;
}

function inUnits(units, amount) {
  const [step, unit] = units.find(([least]) => amount >= least) ?? units.at(-1);
  const value = amount / step;
  return `${value < 100 ? Number(value.toPrecision(2)) : Math.round(value)}\u00a0${unit}`;
}

export const duration = (ms) => inUnits(TIMES, ms);
export const size = (bytes) => inUnits(SIZES, bytes);
