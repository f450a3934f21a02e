import { expect, test } from 'vitest';
import { stopOfToggles, waitUntilStopped } from '../../src/operations/fleet/wait-until-stopped.js';
import { compareWithReports } from '../../src/operations/fleet/subscribers.js';
import { readerStatus } from '../support/reader-status.js';
import { askSubscribers } from '../control/support.js';

const toggle = { keys: ['key'], disabledBy: ['key'] };
const confirming = {
  id: 'one',
  service: 'web',
  silent: false,
  toggleReads: { key: 2 },
  readers: [readerStatus('a/b', { toggle })],
};
const SETTLED = 'uptime_in_seconds:500\r\naof_buffer_length:0\r\n';

test.each([
  ['a settled Redis', true, {}],
  ['a Redis that has just started', false, { infos: [SETTLED, 'uptime_in_seconds:2\r\n'] }],
  ['a Redis that has not written the key out', false, { infos: [SETTLED.replace(':0', ':81')] }],
  ['a Redis that refuses INFO', false, { infos: null }],
  ['a list that is filling', false, { filling: true }],
  ['a report that is on a node that is away', false, { unread: [{ id: 'two', error: 'down' }] }],
  ['an empty list', false, { instances: [] }],
])('whether one look at %s is enough: %s', async (_, still, { infos = [SETTLED], ...list }) => {
  const sources = {
    list: async () => ({ instances: [confirming], unread: [], filling: false, ...list }),
    info: async () => infos ?? Promise.reject(new Error('NOPERM')),
    connection: () => 1,
  };
  const stop = stopOfToggles({ name: 'web', toggles: [{ key: 'key', at: 1 }] }, async () => true);
  expect(await waitUntilStopped(stop, sources, { timeoutMs: 0, askSubscribers })).toMatchObject({
    still,
  });
});

const instance = (id, hostname, ...connections) => ({
  id,
  hostname,
  readers: [readerStatus('a/b', { connections })],
});
const from = (hostname, node = 'n1', userAgent = 'queuereader/1') => ({
  reader: 'a/b',
  node,
  hostname,
  userAgent,
  remoteAddress: 'ip',
});
const [live, silent] = [instance('live', 'h1', 'n1', 'n2'), instance('silent', 'h1', 'n1')];

test.each([
  ['only the live instance', [silent], { subscribers: [from('h1')] }, 'gone'],
  ['two connections from their host', [silent], { subscribers: [from('h1'), from('h1')] }, 'waitingFor'],
  [
    'a connection that may be it by other names',
    [silent],
    { subscribers: [from('h1'), from('x', 'n1', 'y')] },
    'waitingFor',
  ],
  ['nothing of a node that it was connected to', [silent], { unseen: ['n1'] }, 'waitingFor'],
  ['nothing of a node that was named', [silent], { failures: ['n3 is down'] }, 'waitingFor'],
  ['an instance that Redis does not know', [], { subscribers: [from('h1'), from('h2')] }, 'waitingFor'],
  ['the live instance under another hostname', [], { subscribers: [from('x'), from('x', 'n2')] }, undefined],
  [
    'the live instance twice, by two names of one node',
    [],
    { subscribers: [from('h1'), from('h1')] },
    undefined,
  ],
  [
    'another program',
    [],
    { subscribers: [from('h1', 'n1', 'go-nsq/1'), from('h1'), from('h1', 'n2')] },
    'warnings',
  ],
  ['nothing, though it was named', [], { answered: 0, failures: ['down'] }, 'waitingFor'],
  ['nothing, and was only guessed at', [], { answered: 0, named: false, failures: ['down'] }, 'warnings'],
])('when nsqd shows %s', async (_, silent, listed, finding) => {
  const result = compareWithReports({ ...(await askSubscribers()), ...listed }, ['a/b'], silent, [live]);
  expect(Object.keys(result).filter((name) => result[name].length > 0)).toEqual(finding ? [finding] : []);
});
