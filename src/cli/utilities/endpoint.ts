import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { z } from 'zod';
import { invalidOption, messageOf } from '../../errors.js';
import { formatDuration } from '../../formats/duration.js';
import { flag } from '../../formats/flags.js';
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
  send(body: Buffer): Promise<void> {
    const { method, headers, agent, url } = this;
    const path = method === 'GET' ? this.path.replace('%s', queryEscape(body)) : this.path;
    return new Promise((resolve, reject) => {
      const request = (url.protocol === 'https:' ? https : http).request(url, {
        method,
        path,
        headers,
        agent,
      });
      const fail = (what: string): void => reject(new Error(`${this.name} ${what}.`));
      const deadline = (what: string, ms: number): NodeJS.Timeout | undefined => {
        const late = (): void => {
          fail(`did not ${what} within ${formatDuration(ms)}`);
          request.destroy();
        };
        return ms > 0 ? setTimeout(late, ms) : undefined;
      };
      const timers = [deadline('answer', this.options.httpClientRequestTimeout)];
      request.on('socket', (socket) => {
        if (!socket.connecting) return;
        timers.push(deadline('accept a connection', this.options.httpClientConnectTimeout));
        socket.once('connect', () => clearTimeout(timers[1]));
      });
      request.on('close', () => timers.forEach(clearTimeout));
      request.on('error', (error) => fail(`failed: ${messageOf(error)}`));
      request.on('response', (response) => {
        const status = response.statusCode!;
        const accepted = method === 'GET' ? status === 200 : status >= 200 && status < 300;
        // Its socket is free for the next request only once the body has been read.
        response.on('close', () => (accepted ? resolve() : fail(`answered ${status}`))).resume();
      });
      request.end(method === 'POST' ? body : undefined);
    });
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
