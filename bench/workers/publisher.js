// Publishes objects a thousand at a time, and waits for each thousand.
import { once } from 'node:events';
import { click } from '../wire.js';
import { meter, options } from './meter.js';

const CLIENTS = {
  async queuereader(address) {
    const { Producer } = await import('queuereader/client');
    const producer = new Producer({ nsqd: [address] });
    return (body) => producer.publish('clicks', body);
  },
  async nsqjs(address) {
    const { default: nsqjs } = await import('nsqjs');
    const [host, port] = address.split(':');
    const writer = new nsqjs.Writer(host, Number(port));
    writer.connect();
    await once(writer, 'ready');
    return (body) =>
      new Promise((resolve, reject) =>
        writer.publish('clicks', body, (error) => (error ? reject(error) : resolve())),
      );
  },
};

const publish = await CLIENTS[options.client](options.nsqd[0]);
const bodies = Array.from({ length: 1000 }, (_, id) => click(id));
const count = meter();
for (let sent = 0; sent < options.warmUp + options.count; sent += bodies.length) {
  await Promise.all(bodies.map(publish));
  bodies.forEach(count);
}
