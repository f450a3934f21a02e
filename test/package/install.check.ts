import { copyFileSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { read, writeFiles } from '../scaffold/projects.js';
import { ROOT, tempFolder } from '../support/processes.js';
import { pack, run } from './user.js';

const MAX_PACKAGES = 74;
const MAX_MEGABYTES = 47;
const BLOCK = 4096;

/** As `du` counts on a usual disk, whatever this one is. */
function megabytesIn(folder) {
  const blocks = readdirSync(folder, { recursive: true }).map((path) => {
    const stats = statSync(join(folder, path));
    return stats.isFile() ? Math.ceil(stats.size / BLOCK) : 1;
  });
  return (blocks.reduce((sum, count) => sum + count) * BLOCK) / 2 ** 20;
}

test('a production install, with Nest, stays small', async () => {
  const app = tempFolder();
  writeFiles(app, { 'package.json': '{}' });
  await run(app, 'npm', 'install', (await pack()).tarball);
  const [, ...packages] = (await run(app, 'npm', 'ls', '--all', '--parseable')).trim().split('\n');
  // Only a service that uses queuereader/postgres installs its driver.
  expect(packages.filter((path) => /node_modules\/pg\b/.test(path))).toEqual([]);
  expect(packages.length).toBeLessThanOrEqual(MAX_PACKAGES);
  expect(megabytesIn(join(app, 'node_modules'))).toBeLessThanOrEqual(MAX_MEGABYTES);
});

test('yarn 1, which refuses a package that asks for a newer Node, installs it', async () => {
  const app = tempFolder();
  const nest = { '@nestjs/common': '11', '@nestjs/core': '11', 'reflect-metadata': '0.2', rxjs: '7' };
  const dependencies = { ...nest, queuereader: `file:${(await pack()).tarball}` };
  writeFiles(app, { 'package.json': JSON.stringify({ private: true, dependencies }) });
  const registry = (await run(app, 'npm', 'config', 'get', 'registry')).trim();
  // yarn would take an earlier tarball of the same version from its cache.
  await run(app, 'npx', '--yes', 'yarn@1', 'install', '--registry', registry, '--cache-folder', tempFolder());
  expect(await run(app, process.execPath, '-p', 'typeof require("queuereader").Handler')).toBe('function\n');
});

/** Runs the current pnpm. It does not read npm's settings from variables, so it is told the registry. */
async function pnpmIn(folder) {
  const registry = (await run(folder, 'npm', 'config', 'get', 'registry')).trim();
  return (...args) => run(folder, 'npx', '--yes', 'pnpm@latest', ...args, '--registry', registry);
}

test("pnpm installs it with the manual's line, and again from the lockfile", async () => {
  const home = tempFolder();
  const app = join(home, 'shop');
  mkdirSync(app);
  const [, line] = /`pnpm (add [^`]+)`/.exec(read(ROOT, 'docs/existing-application.md'));
  const args = line.split(' ');
  copyFileSync(
    (await pack()).tarball,
    join(
      app,
      args.find((word) => word.endsWith('.tgz')),
    ),
  );
  writeFiles(app, { 'package.json': '{}' });
  const pnpm = await pnpmIn(app);
  await pnpm(...args);
  rmSync(join(app, 'node_modules'), { recursive: true });
  await pnpm('install', '--frozen-lockfile');
  expect(await run(app, process.execPath, '-p', 'typeof require("queuereader").Handler')).toBe('function\n');
});

test('pnpm installs a new service as it is, which then builds and passes its tests', async () => {
  const home = tempFolder();
  await run(home, process.execPath, join(ROOT, 'dist/cli/main.js'), 'new', 'orders');
  const service = join(home, 'orders');
  const pnpm = await pnpmIn(service);
  await pnpm('install', '--no-frozen-lockfile');
  await pnpm('install', '--frozen-lockfile');
  await run(service, 'npm', 'run', 'build');
  expect(await run(service, 'npm', 'test')).toMatch(/Tests +\d+ passed/);
});
