import { readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readGoFolder } from '../../src/server/nsqd/go-data/folder.js';
import { memoryLog, sized } from '../daemon/support.js';
import { launch, tempFolder } from '../support/processes.js';
import { findProgram } from '../support/system-packages.js';
import { goFolder, jobs } from './support.js';

/** Bodies by queue, with `*` after one that is paused. */
async function read(folder) {
  const log = memoryLog();
  const result = { queues: {}, messages: [], damage: 0, log };
  for (const topic of await readGoFolder(folder, log)) {
    for (const queue of [topic, ...topic.channels]) {
      const messages = [];
      for await (const batch of queue.messages(() => result.damage++)) messages.push(...batch);
      const name = `${queue === topic ? '' : `${topic.name}/`}${queue.name}${queue.paused ? '*' : ''}`;
      result.queues[name] = messages.map(({ body }) => body.toString());
      result.messages.push(...messages);
    }
  }
  return result;
}

const AUDIT = 'jobs:audit.diskqueue.000000.dat';

test('a folder is read whole, from where each queue had got to, and is left as it was', async () => {
  const folder = goFolder();
  const contents = () => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]);
  const before = contents();
  const { queues, messages, damage } = await read(folder);
  expect(queues).toEqual({
    jobs: [],
    'jobs/audit*': jobs(1, 12),
    'jobs/work': [...jobs(9, 12), 'job 8'],
    'unread*': ['one', 'two'],
    empty: [],
  });
  const [inFlight, ...others] = messages.filter(({ attempts }) => attempts > 0);
  expect([String(inFlight.body), inFlight.attempts, others]).toEqual(['job 8', 1, []]);
  expect(
    messages.filter(({ id, timestamp }) => id === inFlight.id && timestamp === inFlight.timestamp),
  ).toHaveLength(2);
  expect([damage, contents()]).toEqual([0, before]);
});

test("a folder without Go's files is not one", async () => {
  expect(await readGoFolder(tempFolder(), memoryLog())).toBeUndefined();
});

test('a damaged record and a torn one cost only themselves', async () => {
  const path = join(goFolder(), AUDIT);
  const bytes = readFileSync(path);
  writeFileSync(path, bytes.fill(0xff, 35, 39));
  truncateSync(path, bytes.length - 1);
  const { queues, damage, log } = await read(join(path, '..'));
  expect([queues['jobs/audit*'], damage]).toEqual([['job 1', 'job 3', 'job 4', ...jobs(6, 12)], 2]);
  expect(log.lines.join('')).toContain(`35 damaged bytes at offset 35 of ${AUDIT}`);
});

test('lost metadata gives duplicates, not losses', async () => {
  const folder = goFolder();
  for (const name of ['nsqd.dat', 'jobs:work.diskqueue.meta.dat']) rmSync(join(folder, name));
  writeFileSync(join(folder, 'jobs:audit.diskqueue.meta.dat'), '1\n0,0\n0,35\n');
  const { queues } = await read(folder);
  expect(queues).toMatchObject({ 'jobs/audit': jobs(1, 12), 'jobs/work': [...jobs(6, 12), 'job 8'] });
});

test('records of any size are read across reads, under the names that Windows gives', async () => {
  const folder = tempFolder();
  const bodies = [700_000, 700_000, 1, 2_500_000, 1].map((size, index) => `${index}`.repeat(size));
  const records = bodies.map((body) => sized(`${'\0'.repeat(10)}0123456789abcdef${body}`));
  writeFileSync(join(folder, 'a.diskqueue.b;c.diskqueue.1000000.dat'), Buffer.concat(records));
  const { queues } = await read(folder);
  expect(queues['a.diskqueue.b/c'].map((body, index) => body === bodies[index])).toEqual(
    bodies.map(() => true),
  );
});

test('invalid names and files that Go set aside are named in the log', async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, 'nsqd.dat'), '{"topics":[{"name":"../t"},{"name":"t","channels":null}]}');
  writeFileSync(join(folder, 't.diskqueue.000000.dat.bad'), '');
  const { queues, log } = await read(folder);
  expect(queues).toEqual({ t: [] });
  expect(log.lines).toEqual([expect.stringContaining('"../t"'), expect.stringContaining('.dat.bad')]);
});

test('a damaged nsqd.dat stops the import', async () => {
  const folder = goFolder();
  writeFileSync(join(folder, 'nsqd.dat'), '');
  await expect(read(folder)).rejects.toThrow('move it away');
});

test.runIf(process.platform === 'linux' && findProgram('flock'))(
  'a folder that Go nsqd still holds is refused',
  async () => {
    const folder = goFolder();
    await launch('flock', ['--no-fork', folder, 'sh', '-c', 'echo held; exec cat']).waitFor(/held/);
    await expect(read(folder)).rejects.toThrow('Stop it first');
  },
);
