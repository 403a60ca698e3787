/** `shunt doctor`: connects to everything in the file and says what to mend. It changes nothing. */
import { loadSettings } from '../../config/load.js';
import { diagnose, type Diagnosis } from './doctor/diagnose.js';
import type { Finding } from './doctor/finding.js';
import { Exit } from './exit.js';

const SEVERITIES = ['error', 'warning', 'note'] as const;

export interface DoctorOptions {
  config: string;
  json?: boolean;
  /** Warnings fail too. */
  strict?: boolean;
}

/** What several servers of a cluster have in common is said once. */
function merged(findings: readonly Finding[]): Finding[] {
  const byText = new Map<string, Finding>();
  for (const finding of findings) {
    const text = JSON.stringify([finding.cluster, finding.message, finding.cure]);
    const first = byText.get(text);
    byText.set(text, first?.server ? { ...first, server: `${first.server}, ${finding.server}` } : finding);
  }
  return [...byText.values()];
}

function report({ servers, findings }: Diagnosis): string {
  const width = (key: 'cluster' | 'server'): number => Math.max(...servers.map((each) => each[key].length));
  const [clusterWidth, serverWidth] = [width('cluster'), width('server')];
  const table = servers.map(({ cluster, server, role, version = '' }) =>
    `${cluster.padEnd(clusterWidth)}  ${server.padEnd(serverWidth)}  ${role}  ${version}`.trimEnd(),
  );
  const groups = SEVERITIES.map((severity) => merged(findings.filter((finding) => finding.severity === severity)));
  const paragraphs = groups.flat().map(({ severity, check, cluster, server, message, cure }) => {
    const place = [cluster, server].filter(Boolean).join(': ') || 'the file';
    return `${severity} (${check}) ${place}\n  ${message}\n  Cure: ${cure}`;
  });
  const counts = groups.map(({ length }, i) => `${length} ${SEVERITIES[i]}${length === 1 ? '' : 's'}`);
  return [table.join('\n'), ...paragraphs, findings.length > 0 ? `${counts.join(', ')}.` : 'All is well.'].join('\n\n');
}

export async function doctor({ config, json, strict }: DoctorOptions): Promise<void> {
  const diagnosis = await diagnose(loadSettings(config));
  const ok = !diagnosis.findings.some(({ severity }) => severity === 'error' || (strict && severity === 'warning'));
  process.stdout.write(`${json ? JSON.stringify({ ok, ...diagnosis }, undefined, 2) : report(diagnosis)}\n`);
  process.exitCode = ok ? Exit.OK : Exit.FAILED;
}
