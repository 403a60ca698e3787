/** `shunt serve` as a child process, with a file of its own, on free loopback ports. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { parseDocument, stringify } from 'yaml';
import { parseMetrics, type Sample, sumMetric } from './metrics.js';
import { freePort, LOOPBACK } from './ports.js';
import { adopt, isRunning, scratchFolder, terminate } from './scratch.js';
import { eventually } from './wait.js';

export const SHUNT_BIN = fileURLToPath(new URL('../cli/main.js', import.meta.url));

/** The file's content, as data or as YAML. `listen`, `admin.listen` and `monitor` are filled in where absent. */
export type FileContent = Record<string, unknown> | string;

export interface ShuntOptions {
  port?: number;
  adminPort?: number;
  /** Further top-level keys that are filled in where absent. */
  defaults?: Record<string, string>;
  env?: NodeJS.ProcessEnv;
  nodeFlags?: string[];
  /** The command's file, for a copy that is installed elsewhere. */
  bin?: string;
  /** A shell runs these commands and then becomes the proxy: for a limit, or another place for the log. */
  prelude?: string;
  /** Listening sockets, which the proxy is passed as systemd would. */
  descriptors?: number[];
  /** What `start` waits for: `/readyz`, `/healthz` or nothing. */
  wait?: 'ready' | 'healthy' | 'nothing';
}

export class SandboxShunt {
  readonly folder = scratchFolder('proxy');
  readonly file = path.join(this.folder, 'shunt.yaml');
  readonly logFile = path.join(this.folder, 'shunt.log');
  child: ChildProcess | undefined;

  private constructor(
    readonly port: number,
    readonly adminPort: number,
    private readonly options: ShuntOptions,
  ) {}

  static async create(content: FileContent, options: ShuntOptions = {}): Promise<SandboxShunt> {
    const shunt = new SandboxShunt(
      options.port ?? (await freePort()),
      options.adminPort ?? (await freePort()),
      options,
    );
    shunt.rewrite(content);
    try {
      await shunt.start();
    } catch (error) {
      await shunt.kill();
      throw error;
    }
    return shunt;
  }

  get address(): string {
    return `${LOOPBACK}:${this.port}`;
  }

  get adminUrl(): string {
    return `http://${LOOPBACK}:${this.adminPort}`;
  }

  get running(): boolean {
    return this.child !== undefined && isRunning(this.child);
  }

  /** Replaces the file by a rename, as editors do. Text that is not YAML is written as it is. */
  rewrite(content: FileContent): void {
    let text = typeof content === 'string' ? content : stringify(content, { aliasDuplicateObjects: false });
    const document = parseDocument(text, { schema: 'failsafe' }); // Every value keeps its spelling.
    if (document.errors.length === 0) {
      const defaults = { listen: this.address, monitor: { user: 'monitor', password: 'monitor' } };
      for (const [key, value] of Object.entries({ ...defaults, ...this.options.defaults })) {
        if (!document.has(key)) document.set(key, document.createNode(value));
      }
      if (!document.hasIn(['admin', 'listen'])) document.setIn(['admin', 'listen'], `${LOOPBACK}:${this.adminPort}`);
      text = document.toString();
    }
    fs.writeFileSync(`${this.file}.new`, text);
    fs.renameSync(`${this.file}.new`, this.file);
  }

  /** Starts a stopped proxy again, on the same ports. */
  async start(wait = this.options.wait ?? 'ready'): Promise<void> {
    if (this.running) throw new Error(`the proxy on ${this.address} is already running`);
    const { nodeFlags = [], bin = SHUNT_BIN, env, prelude, descriptors = [] } = this.options;
    const command = [process.execPath, ...nodeFlags, bin, 'serve', '--config', this.file];
    const passing = descriptors.length > 0 && `export LISTEN_PID=$$ LISTEN_FDS=${descriptors.length}`;
    const script = [prelude, passing].filter(Boolean).join('\n');
    const [program, ...args] = script ? ['/bin/sh', '-ec', `${script}\nexec "$@"`, 'sh', ...command] : command;
    const log = fs.openSync(this.logFile, 'a');
    this.child = adopt(
      spawn(program, args, {
        env: { ...process.env, ...env },
        stdio: ['ignore', log, log, ...descriptors],
      }),
    );
    fs.closeSync(log);
    if (wait === 'nothing') return;
    const probe = wait === 'ready' ? '/readyz' : '/healthz';
    try {
      await eventually(async () => (await this.get(probe)).status === 200, {
        what: `the proxy's ${probe}`,
        hopeless: () => (this.running ? undefined : 'it exited'),
      });
    } catch (error) {
      throw new Error(`${(error as Error).message}\n${this.output().slice(-4000)}`, { cause: error });
    }
  }

  /** Sends SIGTERM and returns the exit status. */
  async stop(): Promise<number | null> {
    if (this.child) await terminate(this.child, 'SIGTERM');
    return this.child?.exitCode ?? null;
  }

  async kill(): Promise<void> {
    if (this.child) await terminate(this.child, 'SIGKILL');
  }

  /** All that it has printed, on either stream, in all its runs. */
  output(): string {
    return fs.readFileSync(this.logFile, 'utf8');
  }

  /** The complete JSON lines of `output`. */
  logs(): Record<string, unknown>[] {
    const lines = this.output().split('\n').slice(0, -1);
    return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line) as Record<string, unknown>);
  }

  /** A request to the admin port. Tests poll it, and `fetch` takes several times the CPU. */
  async get(route: string, headers: Record<string, string> = {}): Promise<{ status: number; text: string }> {
    const request = http.get(this.adminUrl + route, { headers, timeout: 10_000 });
    request.on('timeout', () => request.destroy(new Error(`${route} did not answer`)));
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    return { status: Number(response.statusCode), text: await readText(response) };
  }

  async metrics(): Promise<Sample[]> {
    const { status, text } = await this.get('/metrics');
    if (status !== 200) throw new Error(`/metrics answered ${status}: ${text}`);
    return parseMetrics(text);
  }

  /** The sum of the samples of `name` that have all of `labels`. */
  async metric(name: string, labels?: Record<string, string>): Promise<number> {
    return sumMetric(await this.metrics(), name, labels);
  }
}
