import fc from 'fast-check';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { namesFor } from '../../src/cli/scaffold/names.js';
import { renderHandler } from '../../src/cli/scaffold/templates.js';

test.each([
  ['Order Events', 'order-events', 'OrderEventsHandler'],
  ['order_events', 'order-events', 'OrderEventsHandler'],
  ['OrderEvents', 'order-events', 'OrderEventsHandler'],
  ['HTTPRelay', 'http-relay', 'HttpRelayHandler'],
  ['2fa', '2fa', 'Handler2fa'],
  ['Café', 'cafe', 'CafeHandler'],
  ['class', 'class', 'ClassHandler'],
])('%s names the folder %s and the class %s', (text, name, Handler) => {
  expect(namesFor(text, {})).toMatchObject({ name, Handler, topic: name, channel: name });
});

test.each(['', '...', '注文', '../up', "it's", 'a'.repeat(65)])(
  'refuses the name %j with the rule',
  (text) => {
    expect(() => namesFor(text, {})).toThrow(/Use 1 to 64 Latin letters/);
  },
);

test('refuses a topic or a channel that NSQ would', () => {
  expect(() => namesFor('a', { topic: "x' + 1" })).toThrow(/--topic is "x' \+ 1", which is not a name/);
  expect(() => namesFor('a', { channel: '' })).toThrow(/--channel is ""/);
});

test('every name that is taken gives source that parses', () => {
  const text = fc.stringMatching(/^[a-cA-C0-2][a-cA-C0-2 ._é-]{0,10}$/);
  const parses = (name) => {
    for (const source of renderHandler('src', namesFor(name, {}), {
      runner: 'vitest',
      extension: '.js',
    }).values()) {
      expect(ts.transpileModule(source, { reportDiagnostics: true }).diagnostics).toEqual([]);
    }
  };
  fc.assert(fc.property(text, parses), { seed: 1, numRuns: 25 });
});
