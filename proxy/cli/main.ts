#!/usr/bin/env node
/** The `shunt` command. Each subcommand is loaded when it runs, so that none pays for the others. */
import { Command, CommanderError, Option } from 'commander';
import { ConfigError, ValueError } from '../../config/faults.js';
import type { ApplyOptions } from './apply.js';
import type { DoctorOptions } from './doctor.js';
import type { EncryptOptions } from './encrypt.js';
import { Exit, UsageError } from './exit.js';
import type { ExplainOptions } from './explain.js';
import type { InitOptions } from './init.js';
import { description, version } from './package.js';

const program = new Command('shunt')
  .description(description)
  .version(version)
  .showHelpAfterError('Add --help for the options and examples.')
  .exitOverride()
  .addHelpText(
    'after',
    `
Examples:
  shunt demo                              see it work, with nothing to set up
  shunt init mysql://app@db1:3306/shop    write shunt.yaml for a running cluster
  shunt doctor && shunt serve             check the servers, then run the proxy

Exit status:
  ${Exit.OK}  success, or a clean shutdown
  ${Exit.FAILED}  it could not be done, doctor found an error, a target of apply failed, or explain's statement is refused
  ${Exit.WRONG_USE}  the command line, the file or the script is wrong`,
  );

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

fileCommand(
  'init <url>',
  'write a file for a running cluster; it overwrites nothing',
  'shunt init mysql://app@db1:3306/shop                asks for the password',
  'shunt init "$DATABASE_URL" --monitor monitor        with an account for the proxy itself',
  "shunt init mysql://monitor@db1 --server-accounts 'team_*'",
  'shunt init mysql://app@db1/shop --ca-file ca.pem --tls-verify ca',
  'shunt init mysql://app@db1/shop --replica db2 --replica db3:3307 --offline',
)
  .option(
    '-r, --replica <address>',
    'a replica or a member of the group, in place of asking the server; repeatable',
    collect,
  )
  .option('-m, --monitor <user[:password]>', "the proxy's own account (default: the URL's)")
  .option(
    '--server-accounts <names>',
    'let these accounts in with the passwords that the servers know; * matches anything; repeatable',
    collect,
  )
  .option('--tls', 'connect to the servers with TLS')
  .option(
    '--ca-file <file>',
    'the same, trusting this authority; repeatable, for servers that each have their own',
    collect,
  )
  .addOption(
    new Option(
      '--tls-verify <what>',
      'the same, checking authority and host name (default), the authority, or nothing',
    ).choices(['identity', 'ca', 'none']),
  )
  .option('--fetch-public-key', 'without TLS, trust the RSA key that a MySQL 8 server sends for the login')
  .option('--offline', 'write the file without connecting')
  .action(async (url: string, options: InitOptions) => (await import('./init.js')).init(url, options));

fileCommand('check', 'validate the file offline, and print its settings', 'shunt check --config shunt.yaml').action(
  async ({ config }: FileOption) => (await import('./check.js')).check(config),
);

fileCommand('doctor', 'connect to every server, and say what to mend', 'shunt doctor', 'shunt doctor --json --strict')
  .option('--json', 'print the findings as JSON')
  .option('--strict', 'fail on warnings too')
  .action(async (options: DoctorOptions) => (await import('./doctor.js')).doctor(options));

fileCommand('serve', 'run the proxy in the foreground', 'shunt serve --config /etc/shunt/shunt.yaml').action(
  async ({ config }: FileOption) => (await import('./serve.js')).serve(config),
);

fileCommand(
  'explain [statement]',
  'say offline where a statement would go, and why',
  'shunt explain "SELECT * FROM orders FOR UPDATE"',
  'shunt explain --schema funds --param 42 "SELECT * FROM accounts WHERE uid = ?"',
  'shunt explain --user analyst --json < report.sql',
)
  .option('-u, --user <name>', "the client's user (default: the first in the file)")
  .option('-s, --schema <name>', "the client's schema")
  .option('-p, --param <value>', 'the value of a "?"; repeatable', collect)
  .addOption(new Option('--dialect <name>', 'the kind of server').choices(['mysql', 'mariadb']).default('mysql'))
  .option('--sql-mode <modes>', "the client's sql_mode", '')
  .option('--json', 'print the answer as JSON')
  .action(async (statement: string | undefined, options: ExplainOptions) =>
    (await import('./explain.js')).explain(statement, options),
  );

fileCommand(
  'apply <script>',
  'run a script of SQL on many schemas, shards or clusters; - is standard input',
  "shunt apply migration.sql --schema 'tenant_*' --dry-run",
  'shunt apply schema.sql --schema tenant_42 --create     a new tenant, on the cluster that claims it',
  'shunt apply seed.sql --schema funds                    each shard gets its own rows',
  'shunt apply grants.sql --cluster eu --cluster us --user root',
  'shunt apply migration.sql --target eu/tenant_7:12      go on from line 12',
)
  .option('-s, --schema <name>', 'a schema, a sharded schema, or a pattern with *; repeatable', collect)
  .option('--cluster <name>', 'only on this cluster; without --schema, once there; repeatable', collect)
  .option('--target <cluster/schema:line>', 'exactly there; the schema and the line are optional; repeatable', collect)
  .option('--create', 'create a schema that does not exist')
  .option(
    '-u, --user <name>',
    'the account (default: the first in the file); for one that is not there, set SHUNT_APPLY_PASSWORD or be asked',
  )
  .option('-j, --jobs <number>', 'targets at once', '4')
  .option('--timestamp <seconds>', 'NOW() for the writes to copied tables, in seconds since 1970 (default: the start)')
  .option('--dry-run', 'check the script and the logins, list the targets, and change nothing')
  .option('--json', 'print the report as JSON')
  .action(async (script: string, options: ApplyOptions) => (await import('./apply.js')).apply(script, options));

fileCommand(
  'setup',
  'print the SQL that atomic commits need on each primary',
  'shunt setup | mariadb -h db1 -u root -p',
).action(async ({ config }: FileOption) => (await import('./setup.js')).setup(config));

command(
  'encrypt',
  'turn a secret on standard input into ENC(…)',
  'shunt encrypt --new-key > shunt.key',
  'shunt encrypt --key-file shunt.key                  asks for the secret',
  'SHUNT_KEY=… shunt encrypt < password.txt',
)
  .option('--new-key', 'print a new key instead')
  .option('--key-file <file>', 'the key (default: SHUNT_KEY or SHUNT_KEY_FILE)')
  .action(async (options: EncryptOptions) => (await import('./encrypt.js')).encrypt(options));

command('schema', "print the file's JSON Schema, for editors", 'shunt schema > shunt.schema.json').action(async () => {
  const { jsonSchema } = await import('../../config/json-schema.js');
  process.stdout.write(`${JSON.stringify(jsonSchema(), undefined, 2)}\n`);
});

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

// `shunt check | head` closes the pipe early, which is no fault.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? Exit.OK : Exit.WRONG_USE);
  const wrongUse = [ConfigError, ValueError, UsageError].some((kind) => error instanceof kind);
  const message = error instanceof Error ? error.message : String(error);
  // A command that failed half-way may have left sockets open, so the process is ended, once the message is out.
  const exit = (): never => process.exit(wrongUse ? Exit.WRONG_USE : Exit.FAILED);
  process.stderr.write(`${error instanceof ConfigError ? '' : 'shunt: '}${message}\n`, exit);
  // Nobody may be reading it.
  setTimeout(exit, 5000);
}
