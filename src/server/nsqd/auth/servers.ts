import { randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { messageOf } from '../../../errors.js';
import { formatAddress, parseHostPort, type HostPort } from '../../../formats/address.js';
import { requestJson } from '../../daemon/http/request-json.js';
import { remoteAddress, remoteIp } from '../../daemon/listen.js';
import type { Logger } from '../../daemon/log.js';
import { readTlsFiles } from '../../daemon/tls.js';
import type { Grants } from './grants.js';
import type { NsqdSettings } from '../options.js';

const MAX_REPLY_BYTES = 1024 * 1024;

export interface AuthServers {
  /**
   * Asks each server in turn, from a random one, until one gives a valid answer. Undefined if none did,
   * which is `E_AUTH_FAILED`; the reasons are logged. `socket` is the client's TLS socket if it has one.
   */
  query(secret: Buffer, socket: Socket): Promise<Grants | undefined>;
  /** Ends the queries that are under way. */
  close(): void;
}

/** Undefined without an `authHttpAddress`: AUTH is then disabled. */
export async function loadAuth(settings: NsqdSettings, log: Logger): Promise<AuthServers | undefined> {
  const endpoints = settings.authHttpAddress.map(endpointOf);
  if (endpoints.length === 0) return undefined;
  const { Grants } = await import('./grants.js');
  const closed = new AbortController();
  setMaxListeners(0, closed.signal);
  const options = {
    connectTimeout: settings.httpClientConnectTimeout,
    requestTimeout: settings.httpClientRequestTimeout,
    maxBytes: MAX_REPLY_BYTES,
    tls: await readTlsFiles({ ca: settings.tlsRootCaFile }, '--tls'),
    signal: closed.signal,
  };
  return {
    async query(secret, socket) {
      const client = remoteAddress(socket);
      const facts = factsOf(secret, socket);
      const first = randomInt(endpoints.length);
      for (const endpoint of [...endpoints.slice(first), ...endpoints.slice(0, first)]) {
        try {
          const answer = await (settings.authHttpRequestMethod === 'post'
            ? requestJson(endpoint, { ...options, body: asBody(facts) })
            : requestJson(withQuery(endpoint, facts), options));
          return new Grants(answer);
        } catch (error) {
          if (closed.signal.aborted) break;
          log.warn(`AUTH: [${client}] no grants from ${endpoint.host}: ${messageOf(error)}`);
        }
      }
      return undefined;
    },
    close: () => closed.abort(),
  };
}

/** A secret is bytes, and need not be text. */
type Facts = [name: string, value: string | Buffer][];

function factsOf(secret: Buffer, socket: Socket): Facts {
  const secure = socket instanceof TLSSocket;
  const names: string | string[] | undefined = secure ? socket.getPeerCertificate()?.subject?.CN : undefined;
  return [
    ['common_name', [names ?? ''].flat().at(-1) ?? ''],
    ['remote_ip', remoteIp(socket)],
    ['secret', secret],
    ['tls', `${secure}`],
  ];
}

function endpointOf(address: string): URL {
  if (address.includes('://')) return new URL(address);
  const { host, port } = parseHostPort(address, 80) as HostPort;
  return new URL(`http://${formatAddress({ host: host || '127.0.0.1', port })}/auth`);
}

function withQuery(endpoint: URL, facts: Facts): URL {
  const escape = (byte: string): string =>
    byte === ' ' ? '+' : `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  const pairs = facts.map(
    ([name, value]) =>
      `${name}=${Buffer.from(value)
        .toString('latin1')
        .replace(/[^\w.~-]/g, escape)}`,
  );
  const url = new URL(endpoint);
  url.search = [endpoint.search, ...pairs].filter(Boolean).join('&');
  return url;
}

function asBody(facts: Facts): Record<string, string[]> {
  return Object.fromEntries(facts.map(([name, value]) => [name, [value.toString()]]));
}
