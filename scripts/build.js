// Builds dist/, unless it was built from the same sources. Types are checked by `npm run typecheck`.
// With --no-types it leaves the declarations as they are, which are most of its time.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { mergeModules, pathFrom } from './merge-modules.js';

process.chdir(join(import.meta.dirname, '..'));

const ENTRIES = ['index', 'client/index', 'postgres/index', 'server/index', 'testing/index'];
const SETTINGS = [
  'tsconfig.json',
  'tsconfig.build.json',
  'tsconfig.types.json',
  'scripts/build.js',
  'scripts/merge-modules.js',
];
const COMPILE = { platform: 'node', target: 'node20.19', outbase: 'src', tsconfig: 'tsconfig.build.json' };

const sources = filesIn('src');
const hash = createHash('sha256');
for (const file of [...sources, ...SETTINGS]) {
  hash.update(file).update(readFileSync(file));
}
const stamp = hash.digest('hex');

await rebuild('.code', (file) => !file.endsWith('.d.ts'), buildCode);
if (!process.argv.includes('--no-types'))
  await rebuild('.types', (file) => file.endsWith('.d.ts'), buildTypes);

function filesIn(folder) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

async function rebuild(name, isOutput, build) {
  const stampFile = join('dist', name);
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp) return;
  console.error(`Building queuereader's ${name.slice(1)}`);
  const outputs = filesIn('dist').filter((file) => isOutput(file) && !basename(file).startsWith('.'));
  for (const file of [stampFile, ...outputs]) rmSync(file, { force: true });
  await build();
  writeFileSync(stampFile, stamp);
}

async function buildCode() {
  const modules = sources.filter((file) => /(?<!\.d)\.ts$/.test(file) && !/dashboard[/\\]ui[/\\]/.test(file));
  const { metafile } = buildSync({
    ...COMPILE,
    entryPoints: modules,
    outdir: 'dist',
    format: 'esm',
    metafile: true,
  });
  await mergeModules(metafile.outputs, COMPILE);
  chmodSync('dist/cli/main.js', 0o755);
  buildCommonJs();
  bundleDashboard();
}

/**
 * For loaders that cannot require an ES module, such as Jest's. Node and bundlers take the ES modules for
 * `require` too, by the `module-sync` and `module` conditions, so a process has one copy of each class.
 */
function buildCommonJs() {
  // One file, so that the entry points share their classes. Each module in it runs when it is first required.
  const loaders = ENTRIES.map((entry) => `exports['${entry}'] = () => require('./${entry}.ts');`);
  buildSync({
    ...COMPILE,
    stdin: { contents: loaders.join('\n'), resolveDir: 'src' },
    outfile: 'dist/cjs/modules.js',
    bundle: true,
    packages: 'external',
    keepNames: true,
    supported: { 'dynamic-import': false },
    logOverride: { 'empty-import-meta': 'error' },
  });
  for (const entry of ENTRIES) {
    const file = `dist/cjs/${entry}.js`;
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(
      file,
      `module.exports = require('${pathFrom(file, 'dist/cjs/modules.js')}')['${entry}']();\n`,
    );
  }
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
}

function buildTypes() {
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.types.json'];
  execFileSync(process.execPath, tsc, { stdio: 'inherit' });
  removeUnreachedTypes();
  // The compiler takes two declarations of a class with private members for two classes.
  for (const entry of ENTRIES) {
    const file = `dist/cjs/${entry}.d.ts`;
    writeFileSync(file, `export * from '${pathFrom(file, `dist/${entry}.js`)}';\n`);
  }
}

/** The compiler declares every module, and the public types lead to only some. The rest would swell the install. */
function removeUnreachedTypes() {
  const reached = new Set(ENTRIES.map((entry) => join('dist', `${entry}.d.ts`)));
  for (const file of reached) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(
      /(?:from |import[ (])['"](\.[^'"]*)\.js['"]/g,
    )) {
      reached.add(join(dirname(file), `${path}.d.ts`));
    }
  }
  for (const file of filesIn('dist')) if (file.endsWith('.d.ts') && !reached.has(file)) rmSync(file);
}

/** Preact, uPlot and marked go into the bundle, with their licences, so that the package doesn't depend on them. */
function bundleDashboard() {
  const ui = 'src/dashboard/ui';
  const licences = ['preact/LICENSE', 'uplot/LICENSE', 'marked/LICENSE.md'].map(
    (file) => `${dirname(file)}\n\n${readFileSync(`node_modules/${file}`)}`,
  );
  buildSync({
    entryPoints: [
      { in: `${ui}/main.tsx`, out: 'app' },
      { in: `${ui}/app.css`, out: 'app' },
      { in: `${ui}/icon.svg`, out: 'icon' },
    ],
    outdir: 'dist/dashboard/static',
    loader: { '.svg': 'copy' },
    banner: { js: `/*! ${licences.join('\n')} */` },
    bundle: true,
    minify: true,
    target: 'es2023',
  });
}
