import { LOOPBACK } from '../proxy/sandbox/ports.js';
import { requireProgram } from '../proxy/sandbox/programs.js';
import { run } from '../proxy/sandbox/run.js';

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

interface Report {
  count: number;
  seconds: number;
  p99: number;
}

/** `args` starts with one of sysbench's OLTP tests, or with the path of a script that builds on `oltp_common`. */
export async function runSysbench(port: number, seconds: number, args: string[], cwd?: string): Promise<Report> {
  const report = await sysbench(port, [...args, ...TABLES, `--time=${seconds}`, '--percentile=99', 'run'], cwd);
  const read = (pattern: RegExp): number => {
    const match = pattern.exec(report);
    if (!match) throw new Error(`sysbench's report lacks ${pattern.source}:\n${report}`);
    return Number(match[1]);
  };
  return {
    count: read(/queries:\s+(\d+)/),
    seconds: read(/total time:\s+([\d.]+)s/),
    p99: read(/99th percentile:\s+([\d.]+)/),
  };
}
