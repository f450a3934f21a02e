import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import js from '@eslint/js';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { noCycle } from './scripts/no-cycle.js';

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

/** Inside reader/ and control/: each folder, and what beside it it may not import. */
const inner = {
  'reader/core': ['scheduler', 'policies', 'link'],
  'reader/scheduler': ['policies', 'link'],
  'reader/policies': ['scheduler', 'link'],
  'reader/link': ['scheduler', 'policies'],
  'control/redis': readdirSync('src/control').filter((name) => name !== 'redis' && name !== 'keys.ts'),
};
for (const [folder, others] of Object.entries(inner)) {
  const from = others.map((other) => `./src/${dirname(folder)}/${other}`);
  zones.push({ target: `./src/${folder}`, from, message: 'Imports run one way. See docs/architecture.md.' });
}
const policies = readdirSync('src/reader/policies');
for (const policy of policies) {
  const from = policies.filter((other) => other !== policy).map((other) => `./src/reader/policies/${other}`);
  zones.push({ target: `./src/reader/policies/${policy}`, from, message: 'No policy imports another.' });
}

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
    plugins: { 'import-x': importX, local: { rules: { 'no-cycle': noCycle } } },
    settings: {
      'import-x/extensions': ['.ts', '.tsx'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts', '.tsx'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.tsx', '.js'] } })],
    },
    rules: {
      'import-x/no-restricted-paths': ['error', { zones }],
      'local/no-cycle': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
);
