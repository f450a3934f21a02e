import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder } from '../support/processes.js';

/**
 * A folder as Go nsqd 1.3.0 left it after SIGTERM. `jobs` was sent "job 1" to "job 12": its channel `audit` is
 * paused, and `work` finished seven and had the eighth in flight. `unread` is paused and `empty` is empty.
 * The files are kept in JSON because Windows can't check out a name with a colon.
 */
export function goFolder() {
  const folder = tempFolder();
  const files = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/go-nsqd-1.3.0-folder.json'), 'utf8'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content, 'base64');
  return folder;
}

export function jobs(first, last) {
  return Array.from({ length: last - first + 1 }, (_, index) => `job ${first + index}`);
}
