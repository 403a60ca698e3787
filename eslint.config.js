import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** A folder imports only from those after it. */
const LAYERS = [
  'bench',
  'proxy/cli',
  'proxy/admin',
  'proxy/session',
  'proxy/commit',
  'proxy/threads',
  'proxy/merge',
  'proxy/routing',
  'proxy/cluster',
  'proxy/catalog',
  'proxy/backend',
  'proxy/sql',
  'proxy/wire',
  'proxy/telemetry',
  'config',
];
/** Likewise inside `proxy/session`, where `session.ts` joins the four below it. */
const SESSION = [
  'frontend',
  'login',
  'shards',
  'local',
  'execute',
  'plan',
  'session.ts',
  'transaction',
  'lease',
  'state',
  'client',
];
const SANDBOX = 'proxy/sandbox';
const SANDBOX_USERS = ['bench', 'proxy/cli'];

/** These hold decisions and formats, and do no I/O. */
const PURE = ['proxy/merge', 'proxy/routing', 'proxy/sql', 'proxy/wire', 'proxy/session/plan', 'proxy/session/state'];
const IO_MODULES = ['node:net', 'node:tls', 'node:fs', 'node:http', 'node:child_process', 'node:timers/promises'];

/** In a session, an object's fields are changed by its own methods alone. */
const FOREIGN_WRITE = {
  selector:
    ':matches(AssignmentExpression > .left, UpdateExpression > .argument, ArrayPattern > *)' +
    'MemberExpression[computed=false][object.type!=ThisExpression]',
  message: 'Only its owner changes a field: give that class a method.',
};

const namesOf = (places) => places.map((place) => place.replace('proxy/', '').replace('.ts', '\\.js')).join('|');

/** `inside` are places in `proxy/session`, for a folder or a file that is there too. */
function forbidImports(folder, forbidden, inside) {
  const beside = folder.endsWith('.ts') ? '\\.' : '\\.\\.';
  const outer = `^(\\.\\.\\/)+(proxy\\/)?(${namesOf([...forbidden, 'test'])})\\/`;
  const regex = inside?.length ? `${outer}|^${beside}\\/(${namesOf(inside)})(\\/|$)` : outer;
  const message = `${folder} may not import from there: see the order of the folders in docs/architecture.md.`;
  const io = {
    message: `${folder} does no I/O.`,
    allowTypeImports: true,
    allowImportNames: ['isIP', 'isIPv4', 'isIPv6', 'BlockList', 'SocketAddress'],
  };
  const paths = PURE.includes(folder) ? IO_MODULES.map((name) => ({ name, ...io })) : [];
  return {
    files: [folder.endsWith('.ts') ? folder : `${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { paths, patterns: [{ regex, message }] }],
      'no-restricted-syntax': [
        'error',
        { selector: `ImportExpression[source.value=/${regex.replaceAll('\\/', '\\u002F')}/]`, message },
        ...(inside ? [FOREIGN_WRITE] : []),
      ],
    },
  };
}

export default typescript.config(
  { ignores: ['dist/', '.tap/'] },
  js.configs.recommended,
  {
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: { eqeqeq: ['error', 'smart'], 'prefer-const': 'error', 'no-var': 'error' },
  },
  { ignores: ['proxy/admin/page/**'], languageOptions: { globals: globals.nodeBuiltin } },
  { files: ['proxy/admin/page/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  ...LAYERS.map((folder, i) =>
    forbidImports(folder, [...LAYERS.slice(0, i), ...(SANDBOX_USERS.includes(folder) ? [] : [SANDBOX])]),
  ),
  ...SESSION.map((part, i) =>
    forbidImports(
      `proxy/session/${part}`,
      [...LAYERS.slice(0, LAYERS.indexOf('proxy/session')), SANDBOX],
      SESSION.slice(0, i),
    ),
  ),
  forbidImports(SANDBOX, LAYERS),
);
