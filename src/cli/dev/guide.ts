// The addresses and the lines to copy that `dev` prints.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Fleet } from '../../operations/fleet/fleet.js';
import { DEAD_CHANNEL, REPLAY_CHANNEL } from '../../formats/dead-letter.js';
import { printable } from '../../formats/text.js';
import { NsqHttp } from '../../operations/nsq-http.js';
import { statsSchema } from '../../operations/stats.js';
import { shellWord } from '../shell-word.js';
import type { Sample } from './samples.js';
import type { Stack } from './stack.js';

// Not "npx queuereader": pasted in another folder, that would ask the registry for a package of that name.
const CLI = fileURLToPath(new URL('../main.js', import.meta.url));
const POLL_MS = 100;
const REPORT_WAIT_MS = 3000;

interface Reader {
  topic: string;
  channel: string;
}

export function describeStack({ nodes, lookupd, dashboard, redis }: Stack): string {
  const none = 'none, so state stays in the service. To try toggles, install redis-server or set REDIS_URL.';
  return [
    'Running:',
    ...nodes.map((nsqd) => `  nsqd        ${nsqd.tcpAddress} (TCP), ${nsqd.httpAddress} (HTTP)`),
    `  nsqlookupd  ${lookupd.tcpAddress} (TCP), ${lookupd.httpAddress} (HTTP)`,
    `  Redis       ${redis?.server ? redis.url : redis ? 'the one in REDIS_URL' : none}`,
    `  dashboard   http://${dashboard.httpAddress}`,
  ].join('\n');
}

/** The first value that `look` gives, or undefined once `signal` aborts. */
async function poll<Value>(
  look: () => Promise<Value | undefined>,
  signal: AbortSignal,
): Promise<Value | undefined> {
  while (!signal.aborted) {
    const value = await look().catch(() => undefined);
    if (value !== undefined) return value;
    await sleep(POLL_MS);
  }
  return undefined;
}

/** A reader that has subscribed: one that has samples, if there is one. */
async function findReader(stack: Stack, samples: Sample[]): Promise<Reader | undefined> {
  const { topics } = await new NsqHttp().get(
    stack.nodes[0].httpAddress,
    '/stats',
    { format: 'json' },
    statsSchema,
  );
  const readers = topics
    .flatMap(({ topic_name: topic, channels }) =>
      channels
        .filter(({ clients }) => clients.length > 0)
        .map(({ channel_name: channel }) => ({ topic, channel })),
    )
    .filter(
      ({ topic, channel }) =>
        !([DEAD_CHANNEL, REPLAY_CHANNEL].includes(channel) && topic.endsWith(`.${channel}`)),
    );
  return readers.find(({ topic }) => samples.some((sample) => sample.topic === topic)) ?? readers[0];
}

/** The reader says which key it follows, since `@Toggle` can name any. */
async function findToggleKey(stack: Stack, id: string, signal: AbortSignal): Promise<string | undefined> {
  if (!stack.redis) return undefined;
  const fleet = await Fleet.connect({ redis: stack.redis.url, keyPrefix: stack.keyPrefix });
  const patience = AbortSignal.timeout(REPORT_WAIT_MS);
  const look = async () => {
    const readers = (await fleet.instances()).flatMap((instance) => instance.readers);
    return readers.find((reader) => reader.id === id)?.toggle.keys[0];
  };
  return poll(look, AbortSignal.any([signal, patience])).finally(() => fleet.close());
}

/** Waits for the service to subscribe. Undefined if `signal` aborts first. */
export async function describeReader(
  stack: Stack,
  samples: Sample[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const reader = await poll(() => findReader(stack, samples), signal);
  if (!reader) return undefined;
  const id = `${reader.topic}/${reader.channel}`;
  const body = samples.find(({ topic }) => topic === reader.topic)?.body;
  const lookupd = `--lookupd-http-address ${stack.lookupd.httpAddress}`;
  const url = `http://${stack.nodes[0].httpAddress}/pub?topic=${encodeURIComponent(reader.topic)}`;
  const lines = [
    `Reading ${id}.`,
    `  Publish a message${body === undefined ? ', with a body of yours in place of {}' : ''}:`,
    `    curl --data-raw ${shellWord(body ?? '{}')} ${shellWord(url)}`,
    '  List its dead letters:',
    `    node ${shellWord(CLI)} dead list ${shellWord(id)} ${lookupd}`,
  ];
  const key = await findToggleKey(stack, id, signal);
  if (stack.redis && key !== undefined) {
    const { cli, server, url: redisUrl } = stack.redis;
    lines.push(
      '  See what holds it back:',
      // The user's own URL may hold a password, and the command finds it in REDIS_URL.
      `    node ${shellWord(CLI)} status ${lookupd}${server ? ` --redis ${shellWord(redisUrl)}` : ''}`,
      '  Disable it, and enable it again:',
      `    ${cli} SET ${shellWord(key)} stopped`,
      `    ${cli} DEL ${shellWord(key)}`,
    );
  }
  return lines.map(printable).join('\n');
}
