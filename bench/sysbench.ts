import fs from 'node:fs';
import path from 'node:path';
import { LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { run } from '../proxy/sandbox/run.js';
import { scratchFolder } from '../proxy/sandbox/scratch.js';

export const TABLE_ROWS = 10_000;
export const TEXT_PROTOCOL = '--db-ps-mode=disable';

async function sysbench(port: number, args: string[], cwd?: string): Promise<string> {
  const program = requireProgram('sysbench', { 'apt-get': ['sysbench'], dnf: ['sysbench'], brew: ['sysbench'] });
  const login = [`host=${LOOPBACK}`, `port=${port}`, 'user=app', 'password=app', 'db=app'];
  const common = ['--db-driver=mysql', ...login.map((option) => `--mysql-${option}`)];
  return (await run(program, [...common, ...args], { cwd })).stdout;
}

const TABLES = ['--tables=4', `--table-size=${TABLE_ROWS}`];

export async function prepareTables(port: number): Promise<void> {
  await sysbench(port, ['oltp_read_write', ...TABLES, 'prepare']);
}

/** The path of a test whose event is `body`, in Lua. Each client first sends the statements of `session`. */
export function luaTest(body: string, session: string[] = []): string {
  const file = path.join(scratchFolder('lua'), 'test.lua');
  fs.writeFileSync(
    file,
    `require("oltp_common")
    function prepare_statements() ${session.map((sql) => `con:query("${sql}")`).join(' ')} end
    function event() ${body} end`,
  );
  return file;
}

interface Report {
  /** Of statements. */
  count: number;
  reads: number;
  events: number;
  seconds: number;
  p99: number;
}

/** `args` has one of sysbench's OLTP tests or a `luaTest`, and options. These may narrow the tables and their rows. */
export async function runSysbench(port: number, seconds: number, args: string[], cwd?: string): Promise<Report> {
  const report = await sysbench(port, [...TABLES, ...args, `--time=${seconds}`, '--percentile=99', 'run'], cwd);
  const read = (pattern: RegExp): number => {
    const match = pattern.exec(report);
    if (!match) throw new Error(`sysbench's report lacks ${pattern.source}:\n${report}`);
    return Number(match[1]);
  };
  return {
    count: read(/queries:\s+(\d+)/),
    reads: read(/read:\s+(\d+)/),
    events: read(/total number of events:\s+(\d+)/),
    seconds: read(/total time:\s+([\d.]+)s/),
    p99: read(/99th percentile:\s+([\d.]+)/),
  };
}
