import { symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { findArchives } from '../../src/operations/archives/find.js';
import { folderWith, nameAt } from './support.js';

const at = (text) => Date.parse(`2026-${text}Z`);
const DAY = { since: at('03-02T00:00'), until: at('03-03T00:00') };

function find(names, choice = {}, paths = ['.']) {
  const folder = folderWith(Object.fromEntries(names.map((name) => [name, 'a\n'])));
  const found = findArchives(
    paths.map((path) => join(folder, path)),
    { topic: 'clicks', knownTopics: [], ...choice },
  );
  return {
    files: found.files.map(({ path }) => relative(folder, path)),
    periods: found.files.map(({ period }) => period),
    skipped: found.skipped.map(({ file, message }) => `${relative(folder, file)} ${message}`),
    leftOut: found.leftOut.map(({ why, topic }) => topic ?? why),
  };
}

describe("the time in a file's name", () => {
  it('chooses the files of a range, oldest first', () => {
    const names = ['01_23', '02_00', '02_23', '03_00'].map((hour) => nameAt(hour));
    const other = 'clicks.a-2-000001.2026-03-02_09.log.gz';
    expect(find([...names, other], DAY)).toMatchObject({
      files: [names[1], other, names[2]],
      skipped: [],
      leftOut: ['time', 'time'],
    });
  });

  it.each([
    ['2026/03/02/clicks.web1.2026-03-02_09.log', {}, '03-02T09:00', '03-02T10:00'],
    ['2026/03/02/clicks.web1-000000.log.gz', {}, '03-02T00:00', '03-03T00:00'],
    ['clicks.web1.20260302T0930.log', {}, '03-02T09:30', '03-02T09:31'],
    ['clicks.web1.02-03-26.log', { datetimeFormat: '%d-%m-%y' }, '03-02T00:00', '03-03T00:00'],
    ['clicks.web1.2026-Mar.log', { datetimeFormat: '%Y-%b' }, '03-01T00:00', '04-01T00:00'],
    ['clicks.web1.2026.061 01PM.log', { datetimeFormat: '%Y.%j %I%p' }, '03-02T13:00', '03-02T14:00'],
    [
      'clicks.web1.2026-03-02_09+0100.log',
      { datetimeFormat: '%F_%H%z', timeZone: 'Asia/Kolkata' },
      '03-02T13:30',
      '03-02T14:30',
    ],
    [
      'clicks/2026-03-02_09/clicks-web1-77-000003.json.gz',
      { filenameFormat: '<TOPIC>/<DATETIME>/<TOPIC>-<HOST>-<PID><REV>.json' },
      '03-02T09:00',
      '03-02T10:00',
    ],
  ])('is read from %s', (name, naming, start, end) => {
    expect(find([name], { ...DAY, ...naming }).periods).toEqual([{ start: at(start), end: at(end) }]);
  });

  it.each([
    ['clicks.web1.2026-02-30_09.log', {}],
    ['clicks.web1.03-02.log', { datetimeFormat: '%m-%d' }],
    ['clicks.log', { filenameFormat: '<TOPIC>.log' }],
    ['mended.txt', {}],
  ])('is missed aloud in %s', (name, naming) => {
    expect(find([name], { ...DAY, ...naming }, [name]).skipped).toEqual([
      expect.stringContaining('has no time'),
    ]);
    expect(find([name], naming, [name]).files).toEqual([name]);
  });
});

describe("the topic in a file's name", () => {
  it("leaves other topics' files out, even when a glob names them", () => {
    const names = ['clicks', 'clicks-eu', 'clicks.count.dead', 'clicks.eu', 'views'].map((topic) =>
      nameAt('02_09', topic),
    );
    expect(find(names, { knownTopics: ['clicks.eu'] }, names)).toMatchObject({
      files: [names[0]],
      skipped: [],
      leftOut: ['clicks-eu', 'clicks.count.dead', 'clicks.eu', 'views'],
    });
  });

  it('is told in a name of an unusual form, as far as it can be', () => {
    const own = ['2026/03/02/clicks.web1.02-03-26.log', 'clicks_views.json', 'mended.txt'];
    const others = ['2026/03/02/ads.web1.02-03-26.log', 'clicks-eu_web1.json', 'web1_views.json'];
    const names = [...own, ...others];
    expect(find(names, { knownTopics: ['clicks', 'clicks-eu', 'views'] }, names)).toMatchObject({
      files: own,
      leftOut: ['ads', 'clicks-eu', 'views'],
    });
  });

  it('is not guessed where the host may have dots', () => {
    const name = 'clicks.web1.example.com.2026-03-02_09.log';
    expect(find([name]).skipped).toEqual([expect.stringContaining("--host-identifier '<HOSTNAME>'")]);
    expect(find([name], { hostIdentifier: '<HOSTNAME>' }).files).toEqual([name]);
    expect(find([name], { hostIdentifier: '<SHORT_HOST>' }).leftOut).toEqual(['clicks.web1.example']);
  });

  it('is the longer of two known topics that fit', () => {
    const choice = { filenameFormat: '<TOPIC>-<HOST>.log', knownTopics: ['clicks-eu'] };
    expect(find(['clicks-eu-web1.log', 'clicks-web1.log'], choice).files).toEqual(['clicks-web1.log']);
  });

  it('must be there for a file in a folder', () => {
    expect(find(['notes.txt', '.DS_Store'])).toMatchObject({
      files: [],
      skipped: [expect.stringMatching(/^notes.txt .*--filename-format/)],
      leftOut: ['hidden'],
    });
  });
});

it('takes a file once, whatever leads to it', () => {
  const name = nameAt('02_09');
  const folder = folderWith({ [name]: 'a\n', [`${name}.gz`]: '' });
  symlinkSync(folder, join(folder, 'loop'));
  symlinkSync(join(folder, 'gone'), join(folder, 'broken'));
  const { files, skipped } = findArchives([folder, join(folder, name)], { topic: 'clicks', knownTopics: [] });
  expect(files).toHaveLength(1);
  expect(skipped.map(({ message }) => message)).toEqual([
    expect.stringContaining('ENOENT'),
    expect.stringContaining('looks like a copy'),
  ]);
});
