// Numbers and times as people read them.

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const UNITS = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'min'],
  [1000, 's'],
  [1, 'ms'],
];

export const count = (value) => (value < 10_000 ? Math.round(value).toLocaleString('en') : COMPACT.format(value));
export const percent = (share) => (share > 0 && share < 0.005 ? '<1%' : `${Math.round(share * 100)}%`);
export const clock = (at) => new Date(at).toLocaleTimeString('en-GB');
export const words = (name) => name.replaceAll('_', ' ');
export const sum = (items, valueOf) => items.reduce((total, item) => total + valueOf(item), 0);

export function duration(ms) {
  const [size, unit] = UNITS.find(([least]) => ms >= least) ?? UNITS.at(-1);
  const value = ms / size;
  return `${value < 100 ? Number(value.toPrecision(2)) : Math.round(value)}\u00a0${unit}`;
}
