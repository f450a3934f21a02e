import { request as httpRequest } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import type { ConnectionOptions } from 'node:tls';
import { z } from 'zod';
import { messageOf } from '../errors.js';
import { parseAddress } from '../formats/address.js';
import { formatDuration } from '../formats/duration.js';

/** About 100,000 clients' worth of /stats. */
const MAX_REPLY_BYTES = 64 * 1024 * 1024;

export interface NsqHttpOptions {
  /** Milliseconds. 2 s by default. */
  connectTimeout?: number;
  /** Milliseconds for the whole request. 5 s by default. */
  requestTimeout?: number;
  /** For `https://` addresses, and for an nsqd that answers TLS_REQUIRED. */
  tls?: Pick<ConnectionOptions, 'cert' | 'key' | 'ca' | 'rejectUnauthorized'>;
}

export type Query = Record<string, string | undefined>;

interface Reply {
  status: number;
  text: string;
  date?: string;
}

/** A daemon answered, and not with 200. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    /** NSQ's code, such as TOPIC_NOT_FOUND. */
    readonly code: string,
  ) {
    const redirect = status >= 300 && status < 400 ? ', a redirect, which is not followed' : '';
    super(`answered ${status}${code && ` ${code}`}${redirect}`);
  }
}

const refusalSchema = z.object({ message: z.string(), https_port: z.int().min(1).max(65535).optional() });

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ECONNRESET: 'closed the connection',
  ENOTFOUND: 'is not a known host',
  HPE_INVALID_CONSTANT: 'did not answer in HTTP. The HTTP port is usually 4151 (nsqd) or 4161 (nsqlookupd)',
};

/** Calls nsqd's and nsqlookupd's HTTP APIs. Each error's message reads on from the daemon's address. */
export class NsqHttp {
  constructor(private readonly options: NsqHttpOptions = {}) {}

  async get<Value>(address: string, path: string, query: Query, schema: z.ZodType<Value>): Promise<Value> {
    const result = schema.safeParse(tryJson((await this.call(address, 'GET', path, query)).text));
    if (result.success) return result.data;
    throw new Error(`answered ${path} with something that is not NSQ's JSON`);
  }

  async post(address: string, path: string, query: Query, body?: Buffer): Promise<void> {
    await this.call(address, 'POST', path, query, body);
  }

  /** The time on a daemon's clock. It tells only the second, so within that this machine's clock is trusted. */
  async now(address: string): Promise<number> {
    const asked = Date.now();
    const second = Date.parse((await this.call(address, 'GET', '/info', {})).date ?? '');
    return Number.isNaN(second) ? asked : Math.min(Math.max(asked, second), second + 999);
  }

  private async call(address: string, method: string, path: string, query: Query, body?: Buffer) {
    const target = parseAddress(address);
    if (!target) throw new Error('is not an address');
    const given = Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined);
    const request: RequestOptions = {
      ...('path' in target ? { socketPath: target.path } : target),
      method,
      path: given.length > 0 ? `${path}?${new URLSearchParams(given).toString()}` : path,
      headers: { accept: 'application/vnd.nsq; version=1.0' },
      agent: false,
    };
    let reply = await this.send(request, /^https:/i.test(address), body);
    const { message, https_port: port } = refusalIn(reply);
    if (message === 'TLS_REQUIRED' && port) reply = await this.send({ ...request, port }, true, body);
    if (reply.status !== 200) throw new Refusal(reply.status, refusalIn(reply).message.slice(0, 200));
    return reply;
  }

  private send(options: RequestOptions, secure: boolean, body?: Buffer): Promise<Reply> {
    const { connectTimeout = 2000, requestTimeout = 5000, tls } = this.options;
    return new Promise((resolve, reject) => {
      const request = secure ? httpsRequest({ ...options, ...tls }) : httpRequest(options);
      const fail = (message: string, cause?: unknown): void => {
        reject(new Error(message, { cause }));
        request.destroy();
      };
      const onError = (error: NodeJS.ErrnoException): void =>
        fail(CAUSES[error.code ?? ''] ?? `failed${secure ? ' over TLS' : ''}: ${messageOf(error)}`, error);
      const deadline = (what: string, ms: number): NodeJS.Timeout | undefined =>
        ms > 0 ? setTimeout(fail, ms, `did not ${what} within ${formatDuration(ms)}`) : undefined;
      const connecting = deadline('accept a connection', connectTimeout);
      const answering = deadline('answer', requestTimeout);
      request.on('socket', (socket) => socket.once('connect', () => clearTimeout(connecting)));
      request.on('close', () => [connecting, answering].forEach(clearTimeout));
      request.on('error', onError).on('response', (response) => {
        const chunks: Buffer[] = [];
        let size = 0;
        response.on('error', onError).on('data', (chunk: Buffer) => {
          size += chunk.length;
          if (size > MAX_REPLY_BYTES) fail(`sent more than ${MAX_REPLY_BYTES / 2 ** 20} MiB`);
          else chunks.push(chunk);
        });
        response.on('end', () => {
          const { statusCode: status = 0, headers } = response;
          resolve({ status, text: Buffer.concat(chunks).toString(), date: headers.date });
        });
      });
      request.end(body);
    });
  }
}

function refusalIn({ status, text }: Reply): z.infer<typeof refusalSchema> {
  return (status === 200 ? undefined : refusalSchema.safeParse(tryJson(text)).data) ?? { message: '' };
}

function tryJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
