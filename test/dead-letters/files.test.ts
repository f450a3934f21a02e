import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { readExport } from '../../src/operations/dead-letters/replay/export-file.js';
import { storeDeadLetters } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { tempFolder } from '../support/processes.js';
import { collect, countOn, dead, direct, REPLAY } from './support.js';

const line = (body, more) => JSON.stringify({ topic: 'clicks', channel: 'count', body, ...more });
const TWO = `${line('é')}\n${line('b')}\n`;

async function read(content) {
  const file = () => Readable.from([Buffer.from(content)]);
  const letters = await Readable.from(readExport(file, 'clicks/count', { timed: false })).toArray();
  return letters.map(({ letter }) => letter.body);
}

describe('an export that was saved again', () => {
  it.each([
    ['CRLF, a mark and blank lines', `\ufeff${TWO.replaceAll('\n', '\r\n\r\n')}`],
    ["PowerShell's UTF-16", Buffer.from(`\ufeff${TWO}`, 'utf16le')],
    ['bodies alone', '{"body":"é"}\n{"body":"b"}'],
    ['the output of list --json', `{"reader":"clicks/count","letters":[${line('é')},${line('b')}]}`],
  ])('is read with %s', async (_, content) => expect(await read(content)).toEqual(['é', 'b']));

  it.each([
    ['{"body":"cut sho', 'Line 3 is not JSON'],
    ['{\n  "body": "a"\n', 'Line 3 is not JSON: what starts there is never closed'],
    ['{"url":"a"}', 'Line 3 has no "body"'],
    ['7', 'Line 3 is not a letter'],
    [line({ n: 1 }), 'Line 3 has a "body" that is not a string'],
    [line(''), 'Line 3 has an empty "body"'],
    [line('\ud83d'), 'Line 3 has half of a'],
    [line('{"n":1}', { encoding: 'base64' }), 'Line 3 has a "body" that is not base64'],
    [line('a', { channel: 'other' }), 'Line 3 is a letter of clicks/other'],
  ])('is refused for %s', (bad, message) => expect(read(TWO + bad)).rejects.toThrow(message));

  it('is refused in Latin-1', () =>
    expect(read(Buffer.from(TWO, 'latin1'))).rejects.toThrow('Line 1 is not valid UTF-8'));
});

describe('dead replay --from', () => {
  it('replays a mended export, but none of one with a bad line', async () => {
    const nsqd = await spawnNsqd();
    await storeDeadLetters(nsqd, ['{"n":"1"}', Buffer.from([0xff, 0x0a])]);
    const mended = (await dead('export', direct(nsqd))).stdout.replace(
      '"body":"{\\"n\\":\\"1\\"}"',
      '"body":"1"',
    );
    const file = join(tempFolder(), 'letters.jsonl');
    writeFileSync(file, `${mended}oops\n`);
    const refused = await dead('replay', [...direct(nsqd), `--from=${file}`]);
    expect(refused).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Nothing was replayed.*\nLine 3/),
    });
    expect(await nsqd.topicStats(REPLAY)).toBeUndefined();

    expect(await dead('replay', [...direct(nsqd), '--from=-'], { input: mended })).toMatchObject({
      code: 0,
      stdout: 'Replayed 2 of 2 dead letters from standard input to clicks/count.\n',
    });
    const bodies = await collect([nsqd]);
    await expect.poll(() => bodies.toSorted()).toEqual(['1', '\xff\n']);
    expect(await countOn(nsqd)).toBe(2);
  });

  it('says which lines were left when nsqd refuses one', async () => {
    const nsqd = await spawnNsqd(['--max-msg-size=100']);
    await nsqd.create('clicks', 'count');
    const input = Array.from({ length: 150 }, (_, index) => line(index === 1 ? 'x'.repeat(101) : 'a')).join(
      '\n',
    );
    const { code, stdout, stderr } = await dead('replay', [...direct(nsqd), '--from=-'], { input });
    expect({ code, stdout }).toEqual({ code: 1, stdout: expect.stringContaining('Replayed 99 of 150') });
    expect(stderr).toContain('Not replayed: line 2; everything from line 101 on.');
    expect(await nsqd.topicStats(REPLAY)).toMatchObject({ message_count: 99 });
  });
});
