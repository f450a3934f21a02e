import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { VERSION } from '../../version.js';
import { PACKAGE_ROOT } from './templates.js';

export const TARBALL = `queuereader-${VERSION}.tgz`;

/** The running copy as a tarball, whether it is a checkout or was installed from anywhere. */
export function packRunningCopy(): Buffer {
  const stage = mkdtempSync(join(tmpdir(), 'queuereader-pack-'));
  try {
    const manifest = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as {
      files: string[];
    };
    for (const path of [...manifest.files, 'README.md', 'LICENSE']) {
      const source = join(PACKAGE_ROOT, path);
      if (existsSync(source)) cpSync(source, join(stage, path), { recursive: true });
    }
    // npm 10 runs "prepare" in spite of --ignore-scripts, and an installed copy has nothing to build from.
    const packed = { ...manifest, scripts: undefined, devDependencies: undefined };
    writeFileSync(join(stage, 'package.json'), `${JSON.stringify(packed, null, 2)}\n`);

    const flags = ['--pack-destination=.', '--loglevel=error', '--no-update-notifier'];
    const options = { cwd: stage, encoding: 'utf8', shell: process.platform === 'win32' } as const;
    const { status, error, stderr } = spawnSync('npm', ['pack', ...flags], options);
    if (status !== 0) {
      throw new Error(`"npm pack" failed. Is npm on PATH? ${error?.message ?? stderr.trim()}`);
    }
    return readFileSync(join(stage, TARBALL));
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}
