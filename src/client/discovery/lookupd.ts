import http from 'node:http';
import https from 'node:https';
import { z } from 'zod';
import { messageOf, QueueReaderError } from '../../errors.js';
import { formatAddress, parseHostPort } from '../../formats/address.js';
import { printable } from '../../formats/text.js';
import { sendHttp, whyHttpFailed } from '../../http-client.js';
import type { NsqSettings } from '../options.js';
import { lookupdRequest, resolveLookupd } from './lookupd-address.js';

const MAX_ANSWER_SIZE = 32 * 1024 * 1024;

// All clients in a process share these. Their idle sockets don't keep it alive.
const KEEP_ALIVE = { keepAlive: true, timeout: 10_000, maxFreeSockets: 4 };
const httpAgent = new http.Agent(KEEP_ALIVE);
const httpsAgent = new https.Agent(KEEP_ALIVE);

const listingSchema = z.object({
  channels: z.array(z.string()).nullish(),
  producers: z.array(z.object({ broadcast_address: z.string(), tcp_port: z.number() })).nullable(),
});

interface Reply {
  status: number;
  body: string;
}

export interface Listing {
  nodes: string[];
  channels: string[];
}

/** The nsqlookupds at one URL, each at an `ip` of its own. Every failure is LOOKUP_FAILED. */
export class Lookupd {
  /** Without credentials. */
  readonly address: string;

  constructor(
    private readonly base: string,
    private readonly settings: NsqSettings,
    private readonly signal: AbortSignal,
  ) {
    this.address = new URL(base).host;
  }

  resolve(): Promise<string[]> {
    return resolveLookupd(this.base, this.settings.connectTimeout).catch((cause: unknown) => {
      throw this.failed(undefined, `could not be asked: ${messageOf(cause)}.`, cause);
    });
  }

  /** The nodes that have a topic, or all nodes. An unknown topic has none. */
  async list(ip: string, topic?: string): Promise<Listing> {
    const { status, body } = await (topic
      ? this.ask(ip, 'GET', 'lookup', { topic })
      : this.ask(ip, 'GET', 'nodes'));
    if (status === 404 && body.includes('TOPIC_NOT_FOUND')) return { nodes: [], channels: [] };
    if (status !== 200) throw this.refused(ip, status, body);
    let listing;
    try {
      listing = listingSchema.parse(JSON.parse(body));
    } catch (cause) {
      throw this.failed(ip, 'answered with something other than a list of nodes in JSON.', cause);
    }
    const nodes = (listing.producers ?? [])
      .map((node) => formatAddress({ host: node.broadcast_address, port: node.tcp_port }))
      .filter((address) => parseHostPort(address)?.port);
    return { nodes, channels: listing.channels ?? [] };
  }

  /** An nsqd that gets the topic later then makes this channel before it copies out the first message. */
  async register(ip: string, topic: string, channel: string): Promise<void> {
    const { status, body } = await this.ask(ip, 'POST', 'channel/create', { topic, channel });
    if (status !== 200)
      throw this.failed(ip, `answered ${status} when asked to register ${topic}/${channel}.`, body);
  }

  private async ask(ip: string, method: string, route: string, query = {}): Promise<Reply> {
    const { tls, connectTimeout } = this.settings;
    const options = lookupdRequest(this.base, ip, route, query, typeof tls === 'object' ? tls : {});
    const agent = options.protocol === 'https:' ? httpsAgent : httpAgent;
    try {
      const { status, body } = await sendHttp(
        { ...options, method, agent, signal: this.signal },
        { requestTimeout: connectTimeout, maxBytes: MAX_ANSWER_SIZE, retryClosedSocket: true },
      );
      return { status, body: body.toString() };
    } catch (cause) {
      const notHttp = (cause as NodeJS.ErrnoException).code?.startsWith('HPE_');
      const fix = notHttp ? " nsqlookupd's HTTP port is usually 4161." : '';
      throw this.failed(ip, `could not be asked: ${whyHttpFailed(cause)}.${fix}`, cause);
    }
  }

  private refused(ip: string, status: number, body: string): QueueReaderError {
    const fix = status === 404 ? " Is it an nsqlookupd's HTTP port? That is usually 4161." : '';
    return this.failed(ip, `answered ${status} ${printable(body.trim().slice(0, 100))}.${fix}`);
  }

  private failed(ip: string | undefined, what: string, cause?: unknown): QueueReaderError {
    const which = ip === undefined || this.address.includes(ip) ? '' : ` (${ip})`;
    const message = `nsqlookupd at ${this.address}${which} ${what}`;
    return new QueueReaderError('LOOKUP_FAILED', message, { retryable: true, cause });
  }
}
