import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { invalidOption } from '../../errors.js';
import { readerStem } from '../../formats/dead-letter.js';
import type { Names } from './names.js';
import { render, renderHandler, writeNew } from './templates.js';
import { packRunningCopy, TARBALL } from './vendor.js';

export function writeService(folder: string, names: Names): void {
  if (existsSync(folder) && (!statSync(folder).isDirectory() || readdirSync(folder).length > 0)) {
    throw invalidOption(`${folder} exists and is not an empty folder. Choose another name, or empty it.`);
  }
  writeNew(
    new Map([
      ...render('service', folder, {
        ...names,
        stem: readerStem(names.topic, names.channel),
        tarball: TARBALL,
      }),
      ...renderHandler(join(folder, 'src'), names, { runner: 'vitest', extension: '.js' }),
      [join(folder, 'vendor', TARBALL), packRunningCopy()],
    ]),
  );
}
