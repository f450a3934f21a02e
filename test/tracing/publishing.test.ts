import { propagation, ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import * as conventions from '@opentelemetry/semantic-conventions/incubating';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineTopic, Producer } from '../../src/client/index.js';
import { RecordingProducer } from '../../src/testing/recorders.js';
import { parseTraceparent } from '../../src/tracing/traceparent.js';
import { produce } from '../client/clients.js';
import { spawnNsqd } from '../support/daemons.js';
import { inSpan, startSdk } from './support.js';

const tracing = { field: 'tp' };
const extract = (traceparent) => trace.getSpanContext(propagation.extract(ROOT_CONTEXT, { traceparent }));

function recordingProducer(tracing) {
  const published = [];
  return Object.assign(new RecordingProducer({ tracing }, published), { published });
}

test('a publish is a producer span under the active one, and the body carries its ids', async () => {
  const spans = startSdk();
  const producer = recordingProducer(tracing);
  const Orders = defineTopic('orders', z.strictObject({ id: z.number() }));
  await inSpan('request', () => producer.publish(Orders, { id: 1 }));
  await producer.publishMany('orders', [{}, { id: 3 }]);

  const [one, many] = spans('send orders');
  expect(one.kind).toBe(SpanKind.PRODUCER);
  expect(one.parentSpanContext).toEqual(spans('request')[0].spanContext());
  expect(one.attributes).toEqual({
    [conventions.ATTR_MESSAGING_SYSTEM]: 'nsq',
    [conventions.ATTR_MESSAGING_SYSTEM_NAME]: 'nsq',
    [conventions.ATTR_MESSAGING_OPERATION_NAME]: 'send',
    [conventions.ATTR_MESSAGING_OPERATION_TYPE]: conventions.MESSAGING_OPERATION_TYPE_VALUE_SEND,
    [conventions.ATTR_MESSAGING_DESTINATION_NAME]: 'orders',
  });
  expect(many.attributes[conventions.ATTR_MESSAGING_BATCH_MESSAGE_COUNT]).toBe(2);
  expect(producer.published.map(({ json }) => extract(json.tp).spanId)).toEqual(
    [one, many, many].map((span) => span.spanContext().spanId),
  );
});

test("only JSON objects get the field, and the caller's own value stays", async () => {
  startSdk();
  const producer = recordingProducer(tracing);
  const nested = { inner: { tp: 1 } };
  await producer.publishMany('t', ['{"a":1}', Buffer.from('{}'), [{}], 5, null, { tp: 'mine' }, nested]);
  const bodies = producer.published.map(({ body }) => String(body));
  expect(bodies.slice(0, -1)).toEqual(['{"a":1}', '{}', '[{}]', '5', 'null', '{"tp":"mine"}']);
  expect(bodies.at(-1)).toMatch(/^\{"inner":\{"tp":1\},"tp":"00-\w{32}-\w{16}-01"\}$/);
  expect(nested).toEqual({ inner: { tp: 1 } });
});

test.each([
  ['no field is named', {}, true],
  ['send is false', { ...tracing, send: false }, true],
  ['no provider is registered', tracing, false],
])('a body is left alone when %s', async (_, tracing, registered) => {
  if (registered) startSdk();
  const producer = recordingProducer(tracing);
  await producer.publish('t', { a: 1 });
  expect(producer.published[0].json).toEqual({ a: 1 });
});

test('a publish that nsqd refuses is an error span, even with no context manager', async () => {
  const spans = startSdk({}, { contextManager: null });
  const nsqd = await spawnNsqd(['--max-msg-size=100']);
  const publishing = produce({ nsqd: nsqd.tcp }).publish('t#ephemeral', 'x'.repeat(101));
  await expect(publishing).rejects.toMatchObject({ code: 'PUBLISH_REFUSED' });
  expect(spans()).toMatchObject([
    {
      name: 'send',
      status: { code: SpanStatusCode.ERROR },
      attributes: {
        [conventions.ATTR_ERROR_TYPE]: 'PUBLISH_REFUSED',
        [conventions.ATTR_MESSAGING_DESTINATION_TEMPORARY]: true,
      },
    },
  ]);
});

test("a traceparent is read as the SDK's own propagator reads it", () => {
  startSdk();
  const [id, span] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7'];
  const good = [`00-${id}-${span}-01`, `00-${id}-${span}-00`, `01-${id}-${span}-03-more`];
  const bad = [`00-${id}-${span}-01-more`, `ff-${id}-${span}-01`, `00-${id.toUpperCase()}-${span}-01`, ''];
  const zeros = [`00-${'0'.repeat(32)}-${span}-01`, `00-${id}-${'0'.repeat(16)}-01`];
  for (const text of [...good, ...bad, ...zeros]) expect(parseTraceparent(text), text).toEqual(extract(text));
  expect(good.map(parseTraceparent)).not.toContain(undefined);
});

test('a field that is no plain name is refused', () => {
  expect(() => new Producer({ tracing: { field: 'meta.trace' } })).toThrow(/tracing.field is "meta.trace"/);
});
