import { buffer } from 'node:stream/consumers';
import { expect } from 'vitest';
import { consume, serveHttp } from '../client/clients.js';

/** The flags that read the topic t from this nsqd. */
export const from = (nsqd) => [`--nsqd-tcp-address=${nsqd.tcp}`, '--topic=t'];

export const drained = (nsqd, channel, messages) =>
  expect
    .poll(() => nsqd.channelStats('t', channel))
    .toMatchObject({ depth: 0, in_flight_count: 0, deferred_count: 0, message_count: messages });

/** Takes every message of a topic that has no channel yet. Sorted. */
export async function bodiesOf(nsqd, topic, encoding = 'utf8') {
  const count = (await nsqd.topicStats(topic))?.message_count ?? 0;
  const consumer = await consume({ nsqd: nsqd.tcp, topic });
  await expect.poll(() => consumer.messages.length).toBe(count);
  await consumer.close();
  return consumer.messages.map(({ body }) => body.toString(encoding)).sort();
}

/** An HTTP server that records requests. `answer` gives each one's status. */
export async function startWebhook(answer = () => 200) {
  const requests = [];
  const address = await serveHttp(async (request, response) => {
    const { method, url, headers } = request;
    const seen = { method, url, headers, body: String(await buffer(request)) };
    requests.push(seen);
    response.writeHead(await answer(seen)).end('thanks');
  });
  return { url: `http://${address}`, requests, bodies: () => requests.map(({ body }) => body).sort() };
}
