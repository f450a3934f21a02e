// A reader that keeps up: it finishes each replayed message at once.
import { Consumer } from 'queuereader/client';
import { options } from './meter.js';

const { nsqd, topic } = options;
const onMessage = (message) => message.finish();
await new Consumer({ nsqd, topic, channel: 'replay', maxInFlight: 2500, onMessage }).start();
process.send('ready');
