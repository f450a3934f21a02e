import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** What each layer may import, besides itself and the files at the top of src/. */
const layers = {
  formats: [],
  protocol: ['formats'],
  tracing: [],
  client: ['formats', 'protocol', 'tracing'],
  control: ['formats'],
  telemetry: ['formats'],
  reader: ['formats', 'protocol', 'client', 'control', 'telemetry', 'tracing'],
  nest: ['formats', 'protocol', 'client', 'control', 'telemetry', 'tracing', 'reader'],
  postgres: ['formats', 'protocol', 'client', 'telemetry', 'tracing', 'reader', 'nest'],
  operations: ['formats', 'protocol', 'client', 'control'],
  'server/daemon': ['formats', 'protocol'],
  'server/nsqd': ['formats', 'protocol', 'server/daemon'],
  'server/nsqlookupd': ['formats', 'protocol', 'server/daemon'],
  'server/authd': ['formats', 'protocol', 'server/daemon'],
  dashboard: ['formats', 'protocol', 'client', 'control', 'operations', 'server/daemon'],
};
const zones = Object.entries(layers).map(([layer, allowed]) => ({
  target: `./src/${layer}`,
  from: [...Object.keys(layers), 'cli', 'testing', 'index.ts']
    .filter((other) => other !== layer && !allowed.includes(other))
    .map((other) => `./src/${other}`),
  message: `${layer} may import: ${allowed.join(', ') || 'no other layer'}.`,
}));

export default tseslint.config(
  { ignores: ['**/dist', '**/.queuereader', 'test/fixtures'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: {
        project: ['tsconfig.build.json', 'src/dashboard/ui/tsconfig.json'],
        tsconfigRootDir: import.meta.dirname,
      },
    },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.tsx'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts', '.tsx'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.tsx', '.js'] } })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { zones }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
);
