import type { RequestOptions } from 'node:https';
import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { z } from 'zod';
import { lookupdRequest, realFailures, resolveLookupd } from '../client/discovery/lookupd-address.js';
import { messageOf } from '../errors.js';
import { parseAddress } from '../formats/address.js';
import { type AddressMap, mapAddress } from '../formats/address-map.js';
import { HttpLimitError, sendHttp } from '../http-client.js';

/** About 100,000 clients' worth of /stats. */
const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const CONNECT_TIMEOUT_MS = 2000;

export interface NsqHttpOptions {
  /** Milliseconds. 2 s by default. */
  connectTimeout?: number;
  /** Milliseconds for the whole request. 5 s by default. */
  requestTimeout?: number;
  /** For `https://` addresses, and for an nsqd that answers TLS_REQUIRED. `servername` is nsqd's. */
  tls?: Pick<ConnectionOptions, 'cert' | 'key' | 'ca' | 'rejectUnauthorized' | 'servername'>;
  addressMap?: AddressMap;
}

export type Query = Record<string, string | undefined>;

type OnLeftOut = (message: string) => void;

interface Reply {
  status: number;
  text: string;
  date?: string;
}

/** A daemon answered, and not with 200. */
export class NsqHttpError extends Error {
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
  ERR_TLS_CERT_ALTNAME_INVALID:
    'has a certificate for another name. If it is an nsqd, give that name as --tls-server-name',
  HPE_INVALID_CONSTANT: 'did not answer in HTTP. The HTTP port is usually 4151 (nsqd) or 4161 (nsqlookupd)',
};

/** Calls nsqd's and nsqlookupd's HTTP APIs. Each error's message reads on from the daemon's address. */
export class NsqHttp {
  /** Each nsqlookupd's whole URL, by the address that is shown for it. */
  private readonly lookupdUrls = new Map<string, string>();

  constructor(private readonly options: NsqHttpOptions = {}) {}

  /** Gives the address by which to call this nsqlookupd, and to show it: it has no credentials. */
  addLookupd(url: string): string {
    const { protocol, host, port, pathname } = new URL(url);
    const isPlain = protocol === 'http:' && port !== '' && pathname === '/';
    const address = isPlain ? host : `${protocol}//${host}${pathname.slice(0, -1)}`;
    this.lookupdUrls.set(address, url);
    return address;
  }

  async get<Value>(address: string, path: string, query: Query, schema: z.ZodType<Value>): Promise<Value> {
    return (await this.getAll(address, path, query, schema))[0]!;
  }

  /** An answer from each nsqlookupd that the name stands for. One that fails is left out, unless all do, and `onLeftOut` is called with the reason. */
  async getAll<Value>(
    address: string,
    path: string,
    query: Query,
    schema: z.ZodType<Value>,
    onLeftOut?: OnLeftOut,
  ): Promise<Value[]> {
    return (await this.call(address, 'GET', path, query, { onLeftOut })).map(({ text }) => {
      const result = schema.safeParse(tryJson(text));
      if (result.success) return result.data;
      throw new Error(`answered ${path} with something that is not NSQ's JSON`);
    });
  }

  async post(address: string, path: string, query: Query, body?: Buffer): Promise<void> {
    await this.call(address, 'POST', path, query, { body });
  }

  /** The time on a daemon's clock. It tells only the second, so within that this machine's clock is trusted. */
  async now(address: string): Promise<number> {
    const asked = Date.now();
    const second = Date.parse((await this.call(address, 'GET', '/info', {}))[0]!.date ?? '');
    return Number.isNaN(second) ? asked : Math.min(Math.max(asked, second), second + 999);
  }

  private async call(
    address: string,
    method: string,
    path: string,
    query: Query,
    { body, onLeftOut }: { body?: Buffer; onLeftOut?: OnLeftOut } = {},
  ) {
    const given = Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined);
    const url = this.lookupdUrls.get(address);
    if (url !== undefined) return this.callLookupds(url, method, path, Object.fromEntries(given), onLeftOut);
    const route = given.length > 0 ? `${path}?${new URLSearchParams(given).toString()}` : path;
    const request = { method, path: route, headers: { accept: 'application/vnd.nsq; version=1.0' } };
    let reply = await this.send(this.aim(request, address), /^https:/i.test(address), body);
    const { message, https_port: port } = refusalIn(reply);
    if (message === 'TLS_REQUIRED' && port)
      reply = await this.send(this.aim(request, address, port), true, body);
    return [accepted(reply)];
  }

  private async callLookupds(
    url: string,
    method: string,
    path: string,
    query: Record<string, string>,
    onLeftOut?: OnLeftOut,
  ) {
    const { connectTimeout = CONNECT_TIMEOUT_MS, tls } = this.options;
    const ips = await resolveLookupd(url, connectTimeout).catch((cause: NodeJS.ErrnoException) => {
      throw failureOf(cause);
    });
    const replies = new Map<string, Reply>();
    const failures: { ip: string; error: Error }[] = [];
    const callOne = async (ip: string): Promise<void> => {
      const request = { ...lookupdRequest(url, ip, path.slice(1), query, tls), method };
      replies.set(ip, accepted(await this.send(request, request.protocol === 'https:')));
    };
    await Promise.all(ips.map((ip) => callOne(ip).catch((error: Error) => failures.push({ ip, error }))));
    // What a daemon answered says more than a refused connection at the name's other address.
    const real = realFailures(failures, [...replies.keys()]);
    const failure = real.find(({ error }) => error instanceof NsqHttpError) ?? real[0];
    // A change has to reach them all.
    if (failure && (replies.size === 0 || method !== 'GET')) throw failure.error;
    for (const { ip, error } of real) onLeftOut?.(`${error.message} at ${ip}`);
    return [...replies.values()];
  }

  /** As on the TCP port, a node that is reached elsewhere keeps the name that its certificate is for. */
  private aim(request: RequestOptions, address: string, port?: number): RequestOptions {
    const { tls, addressMap } = this.options;
    const target = parseAddress(address);
    if (!target) throw new Error('is not an address');
    if ('path' in target) return { ...request, ...tls, socketPath: target.path };
    const name = tls?.servername ?? target.host;
    return {
      ...request,
      ...tls,
      ...mapAddress({ ...target, port: port ?? target.port }, addressMap),
      servername: isIP(name) ? '' : name,
      checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
    };
  }

  private async send(target: RequestOptions, secure: boolean, body?: Buffer): Promise<Reply> {
    const { connectTimeout = CONNECT_TIMEOUT_MS, requestTimeout = 5000 } = this.options;
    const reply = await sendHttp(
      { ...target, protocol: secure ? 'https:' : 'http:' },
      { body, connectTimeout, requestTimeout, maxBytes: MAX_REPLY_BYTES },
    ).catch((cause: NodeJS.ErrnoException) => {
      throw failureOf(cause, secure);
    });
    return { status: reply.status, text: reply.body.toString(), date: reply.headers.date };
  }
}

function failureOf(cause: NodeJS.ErrnoException, secure = false): Error {
  const known = CAUSES[cause.code ?? ''];
  if (cause instanceof HttpLimitError) return cause;
  const message = known ?? `failed${secure ? ' over TLS' : ''}: ${messageOf(cause)}`;
  return new Error(message, { cause });
}

function accepted(reply: Reply): Reply {
  if (reply.status !== 200) throw new NsqHttpError(reply.status, refusalIn(reply).message.slice(0, 200));
  return reply;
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
