import { expect, test } from 'vitest';
import { Consumer, Producer } from '../../src/client/index.js';
import { directNodes, nsqOptionsSchema } from '../../src/client/options.js';

test.each([
  ['a:1, b ,', ['a:1', 'b:4150']],
  [
    ['tcp://a:1/', 'a:1', ':2'],
    ['a:1', '127.0.0.1:2'],
  ],
  ['::1,[::1]:5', ['[::1]:4150', '[::1]:5']],
  ['/run/nsqd.sock, unix:nsqd, a.sock', ['/run/nsqd.sock', './nsqd', './a.sock']],
])('nsqd %j is %j', (nsqd, expected) => {
  const once = nsqOptionsSchema.parse({ nsqd });
  expect(once.nsqd).toEqual(expected);
  expect(nsqOptionsSchema.parse(once)).toEqual(once);
});

test.each([
  ['a, http://a:4161/, a:4161', ['http://a:4161/']],
  ['https://a/nsq/lookup?x=1', ['https://a/nsq/?x=1']],
  ['[::1]', ['http://[::1]:4161/']],
])('lookupd %j is %j', (lookupd, expected) => {
  const once = nsqOptionsSchema.parse({ lookupd });
  expect(once.lookupd).toEqual(expected);
  expect(nsqOptionsSchema.parse(once)).toEqual(once);
});

test('the local nsqd is the default only where no address is given', () => {
  expect(directNodes(nsqOptionsSchema.parse({ nsqd: '' }))).toEqual(['127.0.0.1:4150']);
  expect(directNodes(nsqOptionsSchema.parse({ lookupd: 'a' }))).toEqual([]);
});

test.each([
  [{ nsqd: ['a', 'b c'] }, /nsqd is a list, which holds "b c": that is not an address\. Write host:port/],
  [{ nsqd: 4150 }, /nsqd is 4150, which is not an address/],
  [{ lookupd: 'ftp://a' }, /lookupd is "ftp:\/\/a", which is not an address/],
  [{ heartbeatInterval: 30 }, /heartbeatInterval is 30, which is out of range\. Write 1s to/],
  [{ tls: 'yes' }, /tls is set to a value, which is neither/],
  [{ lookup: 'a' }, /Did you mean "lookupd"/],
])('%j is refused with its fix', (options, message) => {
  expect(() => new Producer(options)).toThrow(message);
});

test('a consumer checks its names, its callback and its count', () => {
  const options = { topic: 't', channel: 'c', onMessage() {} };
  expect(() => new Consumer({ ...options, channel: 'c\nFIN' })).toThrow(/Consumer channel .* not a name/);
  expect(() => new Consumer({ ...options, onMessage: undefined })).toThrow(/onMessage is required/);
  expect(() => new Consumer(options).setMaxInFlight(NaN)).toThrow(/maxInFlight is NaN/);
});
