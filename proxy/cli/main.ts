#!/usr/bin/env node
/** The `shunt` command. Each subcommand is loaded when it runs, so that none pays for the others. */
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { ConfigError } from '../../config/faults.js';

const FAILED = 1;
const WRONG_USE = 2;

const { version, description } = createRequire(import.meta.url)('../../../package.json') as Record<string, string>;
const program = new Command('shunt').description(description).version(version).exitOverride();

function command(usage: string, summary: string, ...examples: string[]): Command {
  return program
    .command(usage)
    .description(summary)
    .addHelpText('after', `\nExamples:\n${examples.map((line) => `  ${line}`).join('\n')}`);
}

function fileCommand(usage: string, summary: string, ...examples: string[]): Command {
  return command(usage, summary, ...examples).option('-c, --config <file>', 'the configuration file', 'shunt.yaml');
}

interface FileOption {
  config: string;
}

command('demo', 'start a throwaway primary, two replicas and the proxy', 'shunt demo', 'shunt demo --once')
  .option('--once', 'exit after the tour', false)
  .action(async ({ once }: { once: boolean }) => (await import('./demo.js')).demo({ once }));

fileCommand('serve', 'run the proxy in the foreground', 'shunt serve --config /etc/shunt/shunt.yaml').action(
  async ({ config }: FileOption) => (await import('./serve.js')).serve(config),
);

fileCommand('check', 'validate the file offline and print the effective settings', 'shunt check -c shunt.yaml').action(
  async ({ config }: FileOption) => (await import('./check.js')).check(config),
);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exit(error.exitCode === 0 ? 0 : WRONG_USE);
  }
  const wrongFile = error instanceof ConfigError;
  const message = error instanceof Error ? error.message : String(error);
  // A command that failed half-way may have left sockets open, so the process is ended, after the message is out.
  process.stderr.write(`${wrongFile ? '' : 'shunt: '}${message}\n`, () => process.exit(wrongFile ? WRONG_USE : FAILED));
}
