/** The logger: JSON lines, or text on a terminal, on standard error. */
import { LRUCache } from 'lru-cache';
import { pino, type Level, type Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { onLinesLost, writeLine } from './log-output.js';
import { asText } from './log-text.js';

const WINDOW_MS = 10_000;
const LINES_PER_WINDOW = 50;
/** Errors that quote accounts, hosts, schemas and plugins. Any other may quote a statement's literals. */
const QUOTES_ONLY_NAMES = new Set([1044, 1045, 1049, 1129, 1130, 1142, 1146, 1226, 1227, 1524, 1698, 3118]);

let text = process.stderr.isTTY;

/** Picks fields rather than copying them all: a driver's error carries the statement and the connection's options. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { code, errno, sqlState } = error as { code?: string; errno?: number; sqlState?: string };
  if (sqlState === undefined) return { message: error.message, code, stack: code ? undefined : error.stack };
  const message = QUOTES_ONLY_NAMES.has(errno ?? 0) ? error.message : error.message.replace(/'.*'/s, "'?'");
  return { message, code, errno };
}

/** For lines that are rare by construction and must all be seen. */
export const unlimitedLog: Logger = pino(
  {
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
    serializers: { err: describeError, error: describeError },
    redact: ['password', 'token', '*.password', '*.previous_password', '*.token'],
  },
  { write: (line) => writeLine(text ? asText(line, process.stderr.isTTY) : line) },
);

onLinesLost((lines) => unlimitedLog.error({ lines }, 'log lines were lost: the log was full, or nobody read it'));

const windows = new LRUCache<string, { since: number; lines: number }>({ max: 500 });

/** Whether a line may be written. What is left out is summed up in one line when its window ends. */
function admit(level: Level, message: string): boolean {
  const now = Date.now();
  const open = windows.get(message);
  const window = open && now - open.since < WINDOW_MS ? open : { since: now, lines: 0 };
  windows.set(message, window);
  if (++window.lines === LINES_PER_WINDOW + 1) {
    const summarize = (): void => unlimitedLog[level]({ repeats_left_out: window.lines - LINES_PER_WINDOW }, message);
    setTimeout(summarize, window.since + WINDOW_MS - now).unref();
  }
  return window.lines <= LINES_PER_WINDOW;
}

interface LogMethod {
  (message: string): void;
  (fields: object, message: string): void;
}

function limited(level: Level): LogMethod {
  return (first: object | string, second?: string): void => {
    const [fields, message = ''] = typeof first === 'string' ? [{}, first] : [first, second];
    if (!unlimitedLog.isLevelEnabled(level)) return;
    if (level === 'debug' || admit(level, message)) unlimitedLog[level](fields, message);
  };
}

/** Repeats are told by their message, so keep it constant and put what varies in the fields. */
export const log = { debug: limited('debug'), info: limited('info'), warn: limited('warn'), error: limited('error') };

/** For an exception that is a bug in the proxy. */
export const logFault = (err: unknown): void => log.error({ err }, 'internal error; please report it');

export function configureLog({ level, format }: Pick<Settings['log'], 'level' | 'format'>): void {
  unlimitedLog.level = level;
  text = format === 'auto' ? process.stderr.isTTY : format === 'text';
}
