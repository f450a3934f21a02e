import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { collect, names, REPLAY } from '../dead-letters/support.js';
import { spawnNsqd } from '../support/daemons.js';
import { launchCli, tempFolder } from '../support/processes.js';
import { backfills, folderWith, lines, nameAt } from './support.js';

const published = async (nsqd) => (await nsqd.topicStats(REPLAY))?.message_count ?? 0;

async function start(flags) {
  const nsqd = await spawnNsqd(flags);
  return { nsqd, ...(await backfills(nsqd)) };
}

it('sends what to-file wrote to the replay topic, and to no channel of the topic', async () => {
  const { nsqd, run, state } = await start();
  const folder = tempFolder();
  const sent = [...names('click', 300), '\xff\x00\r'];
  const flags = [
    '--topic=clicks',
    '--gzip',
    '--max-in-flight=20',
    '--sync-interval=50ms',
    `--output-dir=${folder}`,
  ];
  const archiver = launchCli(['to-file', `--nsqd-tcp-address=${nsqd.tcp}`, ...flags]);
  await nsqd.create('clicks', 'nsq_to_file');
  await nsqd.publish('clicks', ...sent.map((body) => Buffer.from(body, 'latin1')));
  await expect
    .poll(async () => (await nsqd.channelStats('clicks', 'nsq_to_file')).clients?.[0]?.finish_count)
    .toBe(301);
  await archiver.stop();

  const bodies = await collect([nsqd]);
  expect(await run([folder])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Sent 301 messages'),
  });
  await expect.poll(() => bodies.toSorted()).toEqual(sent.toSorted());
  expect(await nsqd.topicStats('clicks')).toMatchObject({ message_count: 301 });
  expect(readdirSync(state)).toEqual([]);
});

it('names the files that it chose, and takes a time with an offset in the zone of the hosts', async () => {
  const { nsqd, run } = await start();
  const folder = folderWith({
    ...Object.fromEntries(['02_08', '02_09', '02_10'].map((hour) => [nameAt(hour), 'EU a\nus b\neu c\n'])),
    [nameAt('02_09', 'views')]: 'eu view\n',
  });
  const flags = [folder, '--dry-run', '--match=eu', '--time-zone=Europe/Berlin'];
  const { code, stdout, stderr } = await run([
    ...flags,
    '--since=2026-03-02T08:30Z',
    '--until=2026-03-02T10:00',
  ]);
  expect([code, stdout]).toEqual([0, expect.stringContaining('Would send 2 messages of 3')]);
  expect(stderr).toContain(`${nameAt('02_09')} (all of it, 2026-03-02 09:00 to 2026-03-02 10:00)`);
  expect(stderr).toContain('Left out 2 files of other times, and 1 file of other topics (views).');
  expect(await nsqd.topicStats(REPLAY)).toBeUndefined();
});

it.each([
  [['.', '--since=2026-03-02', '--until=2026-03-02'], 2, 'write --until 2026-03-03'],
  [['-', '--since=1d'], 2, 'standard input has none'],
  [['.', '--match='], 2, 'Give a text'],
  [['.', '--since=2027-01-01'], 1, 'no file of the topic clicks was chosen'],
  [['.', 'missing'], 1, `"missing" can't be read`],
  [['.', '--resume'], 1, 'nothing to resume'],
  [['.', `--progress-file=${nameAt('02_09')}`], 1, 'is not the progress of a backfill'],
  [['.', '--again'], 1, '--again needs Redis'],
])('sends nothing for %j', async (args, code, message) => {
  const { nsqd, run } = await start();
  const cwd = folderWith({ [nameAt('02_09')]: 'a\n' });
  expect(await run(args, { cwd })).toMatchObject({ code, stderr: expect.stringContaining(message) });
  expect(await published(nsqd)).toBe(0);
});

it('reads gzip from standard input, and names a line that nsqd refuses', async () => {
  const { nsqd, run } = await start(['--max-msg-size=100']);
  const bodies = await collect([nsqd]);
  const { code, stdout } = await run(['-', '--json'], {
    input: gzipSync(lines(['a', 'x'.repeat(101), 'b'])),
  });
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { sent: 2, skipped: [{ file: '-', line: 2 }] }]);
  await expect.poll(() => bodies.toSorted()).toEqual(['a', 'b']);
});

describe('a reader that is behind', () => {
  it.each([
    ['10,000 messages', 25_000, 10, 10_000],
    ['64 MiB', 200, 512 * 1024, 128],
  ])('is left no more than %s', async (_, count, size, most) => {
    const { nsqd, launch } = await start();
    const all = names('', count).map((name) => name.padEnd(size, '.'));
    const { promise: released, resolve: release } = withResolvers();
    const bodies = await collect([nsqd], () => released);
    const running = launch([folderWith({ [nameAt('02_09')]: lines(all) })]);
    await running.waitFor(/Waiting for the reader, which/);
    expect(await published(nsqd)).toBeGreaterThan(most / 2);
    expect(await published(nsqd)).toBeLessThanOrEqual(most);
    release();
    expect(await running.exited).toBe(0);
    await expect.poll(() => new Set(bodies).size).toBe(count);
  });
});

describe('going on', () => {
  const all = names('click', 24_000);
  const archive = () =>
    folderWith({
      [nameAt('02_09')]: lines(all.slice(0, 4000)),
      [`${nameAt('02_10')}.gz`]: gzipSync(lines(all.slice(4000))),
    });

  it.each([
    ['SIGINT', 130],
    ['SIGKILL', undefined],
  ])('after %s sends the rest', async (signal, code) => {
    const { nsqd, run, launch } = await start();
    const folder = archive();
    const { promise: released, resolve: release } = withResolvers();
    const bodies = await collect([nsqd], () => released);
    const first = launch([folder]);
    await first.waitFor(/Waiting for the reader, which/);
    expect((await run([folder, '--resume'])).stderr).toContain(
      `still running, as process ${first.child.pid}`,
    );
    const ended = await first.stop(signal);
    if (code)
      expect([ended, first.stderr]).toEqual([code, expect.stringContaining('To go on, run the same')]);
    release();

    expect(await run([folder])).toMatchObject({ code: 1, stderr: expect.stringContaining('Add --resume') });
    expect((await run([folder, '--resume'])).code).toBe(0);
    await expect.poll(() => new Set(bodies).size).toBe(all.length);
    expect(await published(nsqd)).toBe(all.length);
  });

  it('after a lost node loses nothing', async () => {
    const { nsqd, run, launch } = await start();
    const flags = [archive(), `--progress-file=${join(tempFolder(), 'progress')}`];
    const before = await collect([nsqd]);
    const first = launch([...flags, '--rate=200']);
    await expect.poll(() => before.length).toBeGreaterThan(20);
    await nsqd.process.stop('SIGKILL');
    expect([await first.exited, first.stderr]).toEqual([
      1,
      expect.stringContaining(`Incomplete: ${nsqd.http}`),
    ]);

    const other = await start();
    const after = await collect([other.nsqd]);
    const { sent, sentBefore } = JSON.parse((await other.run([...flags, '--resume', '--json'])).stdout);
    expect(sentBefore).toBeGreaterThan(0);
    expect(sent).toBe(all.length - sentBefore);
    await expect.poll(() => after.toSorted()).toEqual(all.slice(sentBefore).toSorted());
    expect((await run([...flags, '--resume'])).stderr).toContain('nothing to resume');
  });

  it('after --limit repeats nothing, unless it is told to start over', async () => {
    const { nsqd, run } = await start();
    const bodies = await collect([nsqd]);
    const folder = folderWith({ [nameAt('02_09')]: 'a\nb\nc\n' });
    expect(await run([folder, '--limit=1'])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('--resume'),
    });
    await run([folder, '--limit=1', '--restart']);
    await run([folder, '--resume']);
    await expect.poll(() => bodies.toSorted()).toEqual(['a', 'a', 'b', 'c']);
  });

  it('sends the lines that could not be read before, and no other', async () => {
    const { nsqd, run, state } = await start();
    const bodies = await collect([nsqd]);
    const folder = folderWith({ [nameAt('02_09')]: 'too long\nb\nc', [nameAt('02_10')]: 'e\n' });
    const first = await run([folder, '--max-msg-size=5']);
    expect([first.code, first.stderr]).toEqual([
      1,
      expect.stringMatching(/line 1 of .* 8 bytes[^]*line 3 of .* no newline/),
    ]);
    appendFileSync(join(folder, nameAt('02_09')), 'c\nd\n');
    // A kill may leave half a line in the progress.
    const progress = join(state, readdirSync(state)[0]);
    expect(readFileSync(progress, 'utf8')).toMatch(/^{"queuereaderBackfill":1,/);
    appendFileSync(progress, '{"file":"');
    expect((await run([folder, '--resume'])).code).toBe(0);
    await expect.poll(() => bodies.toSorted()).toEqual(['b', 'cc', 'd', 'e', 'too long']);
  });

  it('does not pass over the start of another file of the same name', async () => {
    const { nsqd, run } = await start();
    await collect([nsqd]);
    const folder = folderWith({ [nameAt('02_09')]: 'a\nb\n' });
    await run([folder, '--limit=1']);
    writeFileSync(join(folder, nameAt('02_09')), 'x\ny\n');
    const { code, stderr } = await run([folder, '--resume']);
    expect([code, stderr]).toEqual([1, expect.stringContaining('does not start as it did')]);
  });
});

/** Node 20 has no `Promise.withResolvers`. */
function withResolvers() {
  let resolve;
  return { promise: new Promise((done) => (resolve = done)), resolve };
}
