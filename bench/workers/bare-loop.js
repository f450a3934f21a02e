// The limit: a socket, JSON.parse, zod and an async handler, with no check, metric or timeout.
import { Click, subscribe } from '../wire.js';
import { meter, options } from './meter.js';

const count = meter();
const handle = async (click) => count(click);

const subscription = { topic: 'clicks', channel: 'count', maxInFlight: options.maxInFlight };
await subscribe(options.nsqd[0], subscription, (bytes, start, end, finish) => {
  handle(Click.parse(JSON.parse(bytes.toString('utf8', start, end)))).then(() => finish(bytes, start));
});
