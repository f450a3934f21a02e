import { expect, test } from 'vitest';
import { readable } from '../../src/cli/dev/log-line.js';
import { readSamples } from '../../src/cli/dev/samples.js';
import { writeFiles } from '../scaffold/projects.js';
import { tempFolder } from '../support/processes.js';

function samplesIn(name, content) {
  const folder = tempFolder();
  writeFiles(folder, { [`samples/${name}`]: content });
  return readSamples(folder);
}

test('a log record is one line, with exact numbers and no control characters', () => {
  const line = '{"level":30,"time":0,"pid":1,"order":9007199254740993,"msg":"a\\u001b[2J\\nb"}';
  expect(readable(line)).toMatch(/^\[[\d:]{8}\] INFO: a\\x1b\[2J\\x0ab \{"order":"9007199254740993"\}$/);
});

test.each([
  [{ id: '18c8244d71e69000', attempts: 1, total: 3 }, '[a/b] done {"total":3} (18c8244d71e69000)'],
  [{ id: '18c8244d71e69000', attempts: 2 }, '[a/b] done (18c8244d71e69000, attempt 2)'],
  [{ id: 'my own', attempts: 1 }, '[a/b] done {"id":"my own","attempts":1}'],
  [{}, '[a/b] done'],
])("a reader's record sets the reader and the delivery apart from its own fields: %j", (fields, line) => {
  expect(readable(JSON.stringify({ level: 30, reader: 'a/b', msg: 'done', ...fields }))).toBe(
    `INFO: ${line}`,
  );
});

test("an error shows the service's frames, and not its libraries'", () => {
  const stack = 'Error: no\n    at add (/app/src/a.ts:1:1)\n    at run (/app/node_modules/x/y.js:1:1)';
  const lines = readable(JSON.stringify({ level: 40, msg: 'failed', err: { stack } })).split('\n');
  expect(lines.slice(1)).toEqual(['    Error: no', '        at add (/app/src/a.ts:1:1)']);
});

test.each(['plain', '{"a":1}', '{"level":'])('%j is no log record, and stays as it is', (line) => {
  expect(readable(line)).toBe(line);
});

test.each(['utf8', 'utf16le'])('reads samples saved on Windows as %s', (encoding) => {
  expect(samplesIn('a.b.jsonl', Buffer.from('\ufeff{"é":1}\r\n\r\n{broken\r\n', encoding))).toEqual([
    { topic: 'a.b', body: '{"é":1}' },
    { topic: 'a.b', body: '{broken' },
  ]);
});

test('names a samples file that it cannot use', () => {
  expect(() => samplesIn('my clicks.jsonl', '{}')).toThrow(/my clicks\.jsonl .* not a topic's/);
  expect(() => samplesIn('a.jsonl', Buffer.from('"é"', 'latin1'))).toThrow(/a\.jsonl .* not valid UTF-8/);
});
