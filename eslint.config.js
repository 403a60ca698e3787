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
  'proxy/routing',
  'proxy/cluster',
  'proxy/backend',
  'proxy/sql',
  'proxy/wire',
  'proxy/telemetry',
  'config',
];
const SANDBOX = 'proxy/sandbox';
const SANDBOX_USERS = ['bench', 'proxy/cli'];

/** These hold decisions and formats, and do no I/O. */
const PURE = ['proxy/routing', 'proxy/sql', 'proxy/wire'];
const IO_MODULES = ['node:net', 'node:tls', 'node:fs', 'node:http', 'node:child_process'];

function forbidImports(folder, forbidden) {
  const names = [...forbidden, 'test'].map((name) => name.replace('proxy/', '')).join('|');
  const regex = `^(\\.\\.\\/)+(proxy\\/)?(${names})\\/`;
  const message = `${folder} may not import from there: see the order of the folders in docs/architecture.md.`;
  const io = {
    message: `${folder} does no I/O.`,
    allowTypeImports: true,
    allowImportNames: ['isIP', 'isIPv4', 'isIPv6', 'BlockList', 'SocketAddress'],
  };
  const paths = PURE.includes(folder) ? IO_MODULES.map((name) => ({ name, ...io })) : [];
  return {
    files: [`${folder}/**/*.ts`],
    rules: {
      'no-restricted-imports': ['error', { paths, patterns: [{ regex, message }] }],
      'no-restricted-syntax': [
        'error',
        { selector: `ImportExpression[source.value=/${regex.replaceAll('\\/', '\\u002F')}/]`, message },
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
  forbidImports(SANDBOX, LAYERS),
);
