import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, runCli, tempFolder } from '../support/processes.js';
import { linkPackages, read, writeFiles } from './projects.js';

test('writes a service whose tests pass, with the running copy to install', async () => {
  const cwd = tempFolder();
  const { stdout } = await runCli(['new', '2fa Codes', '--topic', 'logins', '--channel', 'a#ephemeral'], {
    cwd,
  });
  expect(stdout).toContain('cd 2fa-codes');
  const service = join(cwd, '2fa-codes');
  expect(readdirSync(service, { recursive: true })).toEqual(
    expect.arrayContaining([
      '.gitignore',
      '.github/workflows/ci.yml',
      'Dockerfile',
      'deploy/2fa-codes.service',
      'samples/logins.jsonl',
    ]),
  );
  expect(read(service, 'README.md')).toContain("SET 'queuereader:toggle:logins/a#ephemeral' stopped");
  const tarball = JSON.parse(read(service, 'package.json')).dependencies.queuereader.replace('file:', '');
  expect(`${execFileSync('tar', ['-tf', tarball], { cwd: service })}`).toContain('package/dist/cli/main.js');

  linkPackages(service);
  const tests = launch(process.execPath, ['node_modules/vitest/vitest.mjs', 'run'], {
    cwd: service,
    env: { NO_COLOR: '1' },
  });
  await tests.exited;
  expect(tests.output).toMatch(/Tests +5 passed \(5\)/);
}, 180_000);

test('refuses a folder that is not empty', async () => {
  const cwd = tempFolder();
  writeFiles(cwd, { 'orders/notes.txt': 'mine' });
  const { code, stderr } = await runCli(['new', 'orders'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('orders exists and is not an empty folder')]);
  expect(readdirSync(join(cwd, 'orders'))).toEqual(['notes.txt']);
});

test('writes nothing when the running copy cannot be packed', async () => {
  const cwd = tempFolder();
  expect((await runCli(['new', 'orders'], { cwd, env: { PATH: cwd } })).stderr).toContain('Is npm on PATH?');
  expect(readdirSync(cwd)).toEqual([]);
});
