// What JSON would empty is refused, and nothing is sent.
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import { map, of } from 'rxjs';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { encodeBody } from '../../src/client/producer/bodies.js';
import { defineTopic, Producer } from '../../src/index.js';
import { spawnNsqd } from '../support/daemons.js';

class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}
class Euros extends Money {}
class Query {
  self = this;
  then() {}
}
class Order {
  id = 1;
  describe() {}
}
class Ping {}

test('a forgotten await sends nothing, however it is published', async () => {
  const nsqd = await spawnNsqd();
  const producer = new Producer({ nsqd: [nsqd.tcp] });
  onTestFinished(() => producer.close());
  const load = () => Promise.resolve({ id: 1 });
  const typed = defineTopic('t', z.object({ id: z.number().optional() }));
  const refusal = {
    code: 'INVALID_OPTION',
    message: 'A body for t is a promise, which JSON does not keep. Await it first.',
  };
  await expect(producer.publish('t', load())).rejects.toMatchObject(refusal);
  await expect(producer.publish(typed, load())).rejects.toMatchObject(refusal);
  await expect(producer.publishMany('t', [{ id: 1 }, load()])).rejects.toMatchObject(refusal);
  await producer.publish('t', await load());
  expect((await nsqd.topicStats('t')).message_count).toBe(1);
});

test.each([
  ['has a promise at lines.1.price', { lines: [{}, { price: Promise.resolve(1) }] }],
  ['is a promise', new Query()],
  ['is a promise', { then() {}, toJSON: () => ({ isFulfilled: false }) }],
  ['is a Map', new Map([['a', 1]])],
  ['has a Map at m', runInNewContext('({ m: new Map([[1, 2]]) })')],
  ['has a Set at tags', { id: 1n, tags: new Set(['a']) }],
  ['has a Set at a.tags', { a: { toJSON: () => ({ tags: new Set([1]) }) } }],
  ['has an Error at error', { error: new TypeError('no') }],
  ['is an Error', Object.assign(new Error('no'), { name: 'Mine' })],
  ['is an iterator', new Map([['a', 1]]).values()],
  ['is an Observable', of(1).pipe(map(String))],
  ['is a stream', Readable.from(['a'])],
  ['is a Response', new Response('a')],
  ['is a Blob', new Blob(['a'])],
  ['is a URLSearchParams', new URLSearchParams('a=1')],
  ['has a RegExp at 0', [/a/]],
  ['has binary data at file', { file: new ArrayBuffer(4) }],
  ['has a Euros with only private fields at total', { total: new Euros() }],
  ['has NaN at amount', { amount: Number(undefined) }],
  ['is Infinity', 1 / 0],
  ['has an invalid Date at at', { at: new Date('soon') }],
  ['has NaN at a\\x0ab', { 'a\nb': NaN }],
])('a body that %s is refused (%#)', (what, value) => {
  expect(() => encodeBody('t', value)).toThrow(`A body for t ${what}, which JSON does not keep.`);
});

test.each([
  [{}],
  [[]],
  [null],
  [new Order()],
  [new Ping()],
  [Object.assign(Object.create(null), { a: Object.create(null) })],
  [runInNewContext('({ a: {}, at: new Date(0) })')],
  [{ at: new Date(0), url: new URL('https://example.com/'), gone: undefined, then: 'later', callback() {} }],
  [{ bytes: Buffer.from('a'), view: new Uint8Array(1), none: new Map(), boxed: Object(1) }],
  [Object.assign(new Map([['a', 1]]), { toJSON: () => ({ a: 1 }) })],
  [Object.assign(new Error('no'), { code: 'ENOENT' })],
])('what JSON keeps goes as it always did (%#)', (value) => {
  expect(encodeBody('t', value)).toBe(JSON.stringify(value));
});
