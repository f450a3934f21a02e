import { lookup } from 'node:dns/promises';
import { realpath } from 'node:fs/promises';
import { networkInterfaces } from 'node:os';
import { urlToHttpOptions } from 'node:url';
import { invalidOption } from '../../errors.js';
import { formatAddress, parseAddress } from '../../formats/address.js';
import { sendHttp } from '../../http-client.js';

const DEFAULT_TCP_PORT = 4150;
const MAX_INFO_BYTES = 2 ** 20;

/** Refuses a source that is also a destination, where each message that is passed on would be read again. */
export class LoopGuard {
  private readonly checks = new Map<string, Promise<void>>();

  /** `destinations` are the TCP addresses of the nsqds that get messages for a topic that is read. */
  constructor(
    private readonly destinations: string[],
    private readonly advice: string,
  ) {}

  check(source: string): Promise<void> {
    if (!this.checks.has(source)) this.checks.set(source, this.compare(source));
    return this.checks.get(source)!;
  }

  private async compare(source: string): Promise<void> {
    if (this.destinations.length === 0) return;
    const [own, ...others] = await Promise.all([source, ...this.destinations].map(placesOf));
    const index = others.findIndex((places) => places.some((place) => own!.includes(place)));
    if (index < 0) return;
    throw invalidOption(
      `The source ${source} and the destination ${this.destinations[index]} are the same nsqd and topic, so each message would be copied for ever. ${this.advice}`,
    );
  }
}

/** The TCP address of the nsqd behind a URL that publishes to `topic`, if it is one. */
export async function nsqdBehind(text: string, topic: string, timeout: number): Promise<string[]> {
  const url = new URL(text);
  if (!/^\/m?pub$/.test(url.pathname) || url.searchParams.get('topic') !== topic) return [];
  try {
    const info = urlToHttpOptions(new URL('/info', url.origin));
    const { body } = await sendHttp(info, { requestTimeout: timeout, maxBytes: MAX_INFO_BYTES });
    const { tcp_port: port } = JSON.parse(body.toString()) as { tcp_port?: unknown };
    return typeof port === 'number' ? [`${url.hostname}:${port}`] : [];
  } catch {
    return [];
  }
}

/** Where an address leads, spelled so that two names of one place are equal. */
async function placesOf(text: string): Promise<string[]> {
  const address = parseAddress(text, DEFAULT_TCP_PORT);
  if (!address) return [text];
  if ('path' in address) return [await realpath(address.path).catch(() => address.path)];
  const { host, port } = address;
  const found = await lookup(host || 'localhost', { all: true }).catch(() => []);
  const interfaces = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  const here = ['0.0.0.0', '::', ...interfaces.map((entry) => entry.address)];
  return [host.toLowerCase(), ...found.map((entry) => entry.address.replace(/^::ffff:/, ''))].map((name) =>
    formatAddress({ host: here.includes(name) ? 'localhost' : name, port }),
  );
}
