import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { urlToHttpOptions } from 'node:url';
import type { z } from 'zod';
import { invalidOption, messageOf } from '../../errors.js';
import { flag } from '../../formats/flags.js';
import { HttpLimitError, sendHttp } from '../../http-client.js';
import { VERSION } from '../../version.js';
import { httpTimeoutFlags } from './utility.js';

export const endpointFlags = {
  contentType: flag.text('The Content-Type of a POST', 'application/octet-stream'),
  header: flag.list('A header to send, as "Name: value"'),
  ...httpTimeoutFlags('20s'),
};

type EndpointOptions = z.output<z.ZodObject<typeof endpointFlags>>;

/** A URL that takes one message a request: as the body of a POST, or in place of the `%s` of a GET. */
export class Endpoint {
  /** Without the credentials and the query, which may hold secrets. */
  readonly name: string;
  private readonly url: URL;
  private readonly headers: OutgoingHttpHeaders;
  private readonly agent: http.Agent;

  constructor(
    private readonly method: 'POST' | 'GET',
    url: string,
    private readonly options: EndpointOptions,
  ) {
    const name = `--${method.toLowerCase()}`;
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url))
      throw invalidOption(`${name} takes an http or https URL.`);
    this.url = new URL(url);
    this.name = this.url.origin + this.url.pathname;
    if (method === 'GET' && this.path.split('%s').length !== 2) {
      throw invalidOption('--get takes a URL with one %s in its path or query, where the message goes.');
    }
    const defaults = [
      `User-Agent: queuereader/${VERSION}`,
      ...(method === 'POST' ? [`Content-Type: ${options.contentType}`] : []),
    ];
    this.headers = Object.fromEntries([...defaults, ...options.header].map(readHeader));
    // With a timeout, Node drops an idle socket before the time that the server's Keep-Alive header gives.
    this.agent = new (this.url.protocol === 'https:' ? https : http).Agent({
      keepAlive: true,
      timeout: 60_000,
    });
  }

  /** A POST succeeds on any 2xx, and a GET on 200. A redirect is not followed. */
  async send(body: Buffer): Promise<void> {
    const { method, headers, agent, options } = this;
    const path = method === 'GET' ? this.path.replace('%s', queryEscape(body)) : this.path;
    const { status } = await sendHttp(
      { ...urlToHttpOptions(this.url), method, path, headers, agent },
      {
        body: method === 'POST' ? body : undefined,
        connectTimeout: options.httpClientConnectTimeout,
        requestTimeout: options.httpClientRequestTimeout,
        maxBytes: 'discard',
      },
    ).catch((error: unknown) => {
      throw new Error(
        `${this.name} ${error instanceof HttpLimitError ? '' : 'failed: '}${messageOf(error)}.`,
      );
    });
    const isAccepted = method === 'GET' ? status === 200 : status >= 200 && status < 300;
    if (!isAccepted) throw new Error(`${this.name} answered ${status}.`);
  }

  close(): void {
    this.agent.destroy();
  }

  private get path(): string {
    return this.url.pathname + this.url.search;
  }
}

function readHeader(header: string): [string, string] {
  const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(header) ?? [];
  try {
    http.validateHeaderName(name.trim());
    http.validateHeaderValue(name, value);
  } catch {
    throw invalidOption('Write each header as "Name: value", on one line.');
  }
  return [name.trim().toLowerCase(), value.trim()];
}

function queryEscape(body: Buffer): string {
  return body
    .toString('latin1')
    .replace(/[^\w.~-]/g, (byte) =>
      byte === ' ' ? '+' : `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`,
    );
}
