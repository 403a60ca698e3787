/** A JSON log line, rewritten for a person. */
import { styleText } from 'node:util';

const COLOURS = { debug: 'gray', info: 'green', warn: 'yellow', error: 'red' } as const;

interface Line extends Record<string, unknown> {
  time: string;
  level: keyof typeof COLOURS;
  msg: string;
}

/** A user name or a shape is a client's text: it must neither start a line of its own nor steer the terminal. */
function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function pairs(fields: object, prefix = ''): string[] {
  return Object.entries(fields).flatMap(([key, value]: [string, unknown]) => {
    if (value && typeof value === 'object' && !Array.isArray(value)) return pairs(value, `${prefix}${key}.`);
    const bare = typeof value === 'string' && /^[^\s"]+$/.test(value);
    return `${prefix}${key}=${bare ? value : JSON.stringify(value)}`;
  });
}

export function asText(json: string, coloured: boolean): string {
  const { time, level, msg, ...fields } = JSON.parse(json) as Line;
  const label = level.toUpperCase().padEnd(5);
  const rest = escapeControls([msg, ...pairs(fields)].join('  '));
  return `${time.slice(11, 23)} ${coloured ? styleText(COLOURS[level], label) : label} ${rest}\n`;
}
